"""The figures of a comparison. Each is drawn from a `Comparison`."""
