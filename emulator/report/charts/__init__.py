"""Charts as plain data, and their drawing to files."""
