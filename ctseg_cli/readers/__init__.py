"""The files that users bring, with a module for each format. `reader.py` picks the format and checks the result."""
