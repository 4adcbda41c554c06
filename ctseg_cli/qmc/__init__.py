"""The Monte Carlo kernels. `kernel.py` is all that the rest of the program knows of them."""
