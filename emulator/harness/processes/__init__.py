"""The nodes' processes: starting, signalling and ending them, here or elsewhere."""
