"""Models whose energy is a sum of tables over groups of sites, alloys among them."""
