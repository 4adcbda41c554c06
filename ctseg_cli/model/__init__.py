"""The physical problem, as NumPy arrays in frozen dataclasses."""
