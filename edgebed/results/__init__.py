"""Turns what an engine recorded into a result folder."""
