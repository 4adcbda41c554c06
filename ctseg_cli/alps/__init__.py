"""`ctseg-alps`: ctseg in the place of ALPS's segment solver. `command.py` leads from its input to its output."""
