"""Lattices: bands known by their density of states, and cells of Wannier functions."""
