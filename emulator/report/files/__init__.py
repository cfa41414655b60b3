"""The files that commands write, and reading them again."""
