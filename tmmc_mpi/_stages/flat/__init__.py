"""The stages of walkers that flatten the histogram of the energy."""
