"""What is measured besides the energy: a file for each measurement, and the table of them."""
