"""Reads and checks a scenario."""
