"""The figures of a sweep. Each is drawn from a `Sweep`."""
