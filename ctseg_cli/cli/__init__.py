"""The commands, and all that is printed or drawn."""
