"""A fronthaul link from end to end: number formats, framing, faults, order and counts."""
