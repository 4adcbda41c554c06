"""Decks and the tables that users bring, checked and turned into a job."""
