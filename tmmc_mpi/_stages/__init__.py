"""From a tally to the next plan. No MPI, files or clock."""
