"""What a person reads: sentences, tables and charts, for the terminal and for one HTML page."""
