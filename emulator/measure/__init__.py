"""What the harness works out from the truth and from what the CPU delivered."""
