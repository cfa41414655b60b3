"""Charts as plain data, and their printing by Matplotlib."""
