"""From an estimate of ln n to thermodynamics, peaks and coexistence."""
