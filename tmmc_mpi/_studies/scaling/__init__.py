"""Finite-size scaling: from runs of one model at several sizes to the infinite lattice's T_c."""
