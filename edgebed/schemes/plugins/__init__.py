"""Loads, isolates, checks and times users' own schemes."""
