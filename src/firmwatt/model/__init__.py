"""The plant, its time grid and the errors: what every job shares."""
