"""The built-in receivers and precoders, each of which has an entry in `catalogue.py`."""
