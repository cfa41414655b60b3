"""The `stripe-emu` command: a thin layer over the Python interface."""
