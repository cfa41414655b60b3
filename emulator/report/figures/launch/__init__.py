"""The figures of a launch, live or stored. Each is drawn from a `View`."""
