"""The Numba kernel and the Markov chain around it. Times are integer ticks; energies are in units of 1/β."""
