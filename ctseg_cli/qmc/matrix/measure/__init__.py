"""One file for each measurement. `sums.py` has their order."""
