"""A result in words, tables and named arrays."""
