"""Moves that a walker makes between its sweeps of single sites."""
