"""Turning icet's orbits and ASE's structures into plain arrays."""
