"""Models whose terms are of very unlike sizes, such as costs beside a penalty.

If the large terms are multiples of one unit P, a state's energy is k P + r, with a whole number k and a rest
r from the small terms. Where all r lie within less than P, the energies fall in bands with nothing between
them, and no grid that resolves r could span those gaps. So the walkers are given the same model with a
smaller P, just large enough to keep the bands apart. Each of its levels holds the very states of one true
level, and the spectrum puts the gaps back. Nothing is approximated, at any temperature.
"""
