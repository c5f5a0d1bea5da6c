"""A user's own file of experiments, figures and claims."""
