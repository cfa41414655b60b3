"""The sections of a launch's report.

Each file holds one feature: its records, how they are filled from a `RunState`, and its part of the summary.
"""
