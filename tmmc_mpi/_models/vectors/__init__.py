"""Models whose spins are unit vectors."""
