"""Compiled periodogram kernels. They take plain float64 arrays and trust their input."""
