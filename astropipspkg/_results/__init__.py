"""Immutable answers. Units and times are put back here."""
