"""Running a DFT program."""
