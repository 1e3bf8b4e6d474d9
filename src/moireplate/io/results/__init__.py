"""Result files. This is the only part of the package that knows the HDF5 layout."""
