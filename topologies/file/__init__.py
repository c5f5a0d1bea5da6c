"""Builds a topology from the user's own network file or lists."""
