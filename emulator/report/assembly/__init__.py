"""From what was measured to the report."""
