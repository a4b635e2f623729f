"""Where the sites are: lattices, shells and graphs."""
