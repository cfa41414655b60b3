"""The control plane: who has joined, who is alive, and who sends to whom."""
