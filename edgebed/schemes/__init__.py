"""Caching schemes. Each is written once, with no I/O or clock, and runs in both engines."""
