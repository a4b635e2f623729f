"""Hamiltonians as plain arrays, with the facts known about n(E)."""
