"""The figures of a latency study. Each is drawn from `Latencies`."""
