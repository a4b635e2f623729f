"""From a measurement's numbers to its canonical means: collected, summed by energy, and reweighted."""
