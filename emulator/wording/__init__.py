"""How the emulator words things for people: its errors, its numbers and its tables."""
