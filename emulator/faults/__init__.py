"""Faults as they are written, or drawn at random. The harness carries them out."""
