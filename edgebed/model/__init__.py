"""The model: the same scheme objects in one process, with no network."""
