"""What a run leaves behind: its records, its summary and its files."""
