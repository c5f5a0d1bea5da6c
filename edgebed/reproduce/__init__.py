"""Runs each paper's experiments again, draws its figures and judges its claims."""
