"""What both kernels share of measuring vertices: transforms of M and their products, a batch at a time."""
