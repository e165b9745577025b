"""Stars with several periods."""
