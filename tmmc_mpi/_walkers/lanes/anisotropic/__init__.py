"""The lane engine of unit vectors with any terms: tensors, anisotropy, and products of up to four spins."""
