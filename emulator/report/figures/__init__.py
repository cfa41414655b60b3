"""The figures, with one file for each and one folder for each kind of result. See `registry.py`."""
