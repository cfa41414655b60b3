"""The running network: its processes, its control plane, its routes and its flow of blocks."""
