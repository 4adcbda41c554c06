"""The HDF5 archive: written whole or not at all, read back, and exported."""
