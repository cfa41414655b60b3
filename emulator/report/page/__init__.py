"""The live page, the stored report page and the Prometheus metrics."""

PUBLISHED_PORT_VARIABLE = "STRIPE_PUBLISHED_PORT"
"""The environment variable that tells a container under which port its host publishes the page."""
