"""Figures. The only importer of Matplotlib."""
