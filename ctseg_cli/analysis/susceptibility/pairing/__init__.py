"""Superconducting instabilities: DMFT's own local one, and those by exchanged spin and charge fluctuations."""
