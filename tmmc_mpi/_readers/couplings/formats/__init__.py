"""A module for each form that couplings come in. `coupling_file.py` has the table of them."""
