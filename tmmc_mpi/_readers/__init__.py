"""Readers that make a model of a file or of another library's object."""
