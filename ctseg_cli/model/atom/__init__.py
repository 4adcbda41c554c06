"""The isolated, screened atom, which only the matrix kernel needs. Start at `atom.py`."""
