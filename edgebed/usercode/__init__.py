"""Reads and watches the code of a user's scheme."""
