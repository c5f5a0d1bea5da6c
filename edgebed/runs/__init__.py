"""Checks and carries out one run, or a sweep of many."""
