"""Monte Carlo over UE drops and channel realisations, in-process and batched."""
