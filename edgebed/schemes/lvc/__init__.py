"""Layered video in small cells and on phones."""
