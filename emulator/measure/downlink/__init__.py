"""The downlink's long-term quantities and prediction, its reference, and its account."""
