"""The user's own channels: a file's arrays are listed, given roles, axes and units, and made into drops."""
