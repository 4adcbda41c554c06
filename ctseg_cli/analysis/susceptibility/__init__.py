"""χ(q, iω) from the impurity's vertices. `compute.py` leads from an archive to it, and `ladder.py` has the formula."""
