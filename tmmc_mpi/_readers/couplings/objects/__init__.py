"""Readers of the objects that Python users hold, which readers of files also use."""
