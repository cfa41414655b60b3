"""The user's own channels: MATLAB workspaces and NumPy arrays, checked and put in our units."""
