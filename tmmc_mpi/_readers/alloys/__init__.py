"""From icet's orbits and ASE's structures to plain arrays."""
