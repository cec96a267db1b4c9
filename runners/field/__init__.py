"""Assigning and analyzing real experiments."""
