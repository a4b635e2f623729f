"""Ising problems and QUBOs, in the forms that users hold them."""
