"""A block's way through a node: from its links and its air, through its role, to its output."""
