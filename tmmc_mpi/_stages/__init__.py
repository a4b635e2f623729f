"""The strategies, which make the next plan from a tally without MPI, files or a clock."""
