"""The segment kernel, for density-density interactions. Start at `state.py` and `sweep.py`."""
