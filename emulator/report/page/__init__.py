"""The live page, the stored report page and the Prometheus metrics."""
