"""Series of runs that answer one question: which receiver, what latency, and is the paper right."""
