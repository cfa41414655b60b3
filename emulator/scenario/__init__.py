"""The world that is emulated: where things stand, how they are wired, and what the APs hear."""
