"""The day-ahead promise."""
