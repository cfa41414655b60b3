"""From `Settings` to a checked `Plan`, and from that to what each node is told."""
