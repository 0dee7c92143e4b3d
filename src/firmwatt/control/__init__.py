"""What jobs share in running a battery."""
