"""What follows from ln Z(T, X): free-energy profiles, thermodynamics in any field, and phase diagrams."""
