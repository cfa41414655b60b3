"""Measurements of speed, memory and timing. Run each from the checkout, as `python -m benchmarks.NAME`."""
