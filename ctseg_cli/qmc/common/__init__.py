"""What the kernels share. Times are integer ticks, and energies are in units of 1/β."""
