"""The paper's receivers."""
