"""The model of signal and noise, on bare arrays in days."""
