"""The periodogram classes that stand in for astropy's."""
