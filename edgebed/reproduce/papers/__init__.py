"""The built-in papers' experiments and claims."""
