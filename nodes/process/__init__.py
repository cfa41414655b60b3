"""A node as a process: its command line, its start, and its life on the control plane."""
