"""The rules of trust. Each is a pure function of a few numbers or arrays, and gives a `Notice` or None."""
