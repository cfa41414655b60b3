"""The files that put a stripe into containers and onto other hosts."""
