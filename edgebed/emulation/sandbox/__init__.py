"""A run's private namespaces and the processes in them."""
