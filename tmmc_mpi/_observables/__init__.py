"""What is measured of a configuration: a module for each measurement."""
