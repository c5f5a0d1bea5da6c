"""Builds the hosts, routes and switches, and measures them before a run."""
