"""What follows from many runs: merges, disorder averages and finite-size scaling."""
