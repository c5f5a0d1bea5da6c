"""Requests from a user's trace file."""
