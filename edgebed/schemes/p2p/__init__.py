"""Greedy and hybrid cooperation among base stations with no core."""
