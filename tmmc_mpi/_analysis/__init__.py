"""What follows from a record: tables, thermodynamics, diagnostics and plots. None of it needs MPI."""
