"""What a user can ask for: the settings, their limits, their spellings and their validation."""
