"""The report as records, and as text."""
