"""The paper's own experiments and claims."""
