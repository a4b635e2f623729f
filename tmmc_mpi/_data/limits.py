"""Sizes that several floors must agree on."""

MOST_SITES = 2**20
LANES = 32  # replicas in a pack of SIMD lanes; a rank holds a whole number of packs
