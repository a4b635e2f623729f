"""The file format. The only importer of h5py."""
