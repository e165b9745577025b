"""Period searches, on validated light curves and in days."""
