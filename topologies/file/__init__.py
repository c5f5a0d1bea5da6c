"""A network that the user brings."""
