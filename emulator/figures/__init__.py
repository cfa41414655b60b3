"""Pictures, drawn by Matplotlib without a screen and without touching its global state."""
