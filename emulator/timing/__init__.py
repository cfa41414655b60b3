"""The virtual clock: the time that a run's messages and arithmetic would take on real hardware."""
