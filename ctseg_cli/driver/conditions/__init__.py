"""The self-consistency conditions, one in each module. `consistency.py` joins their unknowns into one vector."""
