"""Real frequencies. `compute.py` leads from an archive to its spectrum, and `continuation.py` has the method."""
