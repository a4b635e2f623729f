"""Lattices, Hamiltonians and coupling files as plain arrays, with the facts known about n(E)."""
