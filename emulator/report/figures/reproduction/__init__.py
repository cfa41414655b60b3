"""The paper's figures. Each is drawn from a `Reproduction`."""
