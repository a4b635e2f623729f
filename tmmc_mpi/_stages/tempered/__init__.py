"""The stages of replicas at fixed temperatures."""
