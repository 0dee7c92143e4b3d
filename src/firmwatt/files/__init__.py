"""Site files, series and results: the only code that touches the disk."""
