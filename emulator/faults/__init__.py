"""Faults: how they are written, drawn at random and carried out. Detection lives apart, in the harness."""
