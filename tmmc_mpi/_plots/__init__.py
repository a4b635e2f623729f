"""The figures of a result. The only importer of Matplotlib."""
