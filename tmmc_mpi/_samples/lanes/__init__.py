"""Parallel tempering of many Ising samples at once, with a sample in each lane."""
