"""The density of states of spin models by transition matrix Monte Carlo over MPI."""
