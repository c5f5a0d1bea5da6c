"""A scenario made ready to run, and what both engines share."""
