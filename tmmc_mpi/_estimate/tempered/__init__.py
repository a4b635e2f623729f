"""The estimate from replicas at fixed temperatures."""
