"""The receivers and precoders. Each is written once, for the nodes and for in-process runs alike."""
