"""What this computer allows a run: its memory, its cores and its BLAS threads."""
