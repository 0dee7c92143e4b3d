"""What serves every job alike: saving, loading, reading, starter files, sweeps and batches."""
