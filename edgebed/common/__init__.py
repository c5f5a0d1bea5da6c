"""Utilities that several packages share: errors, units, seeds, files, tables, clocks and Linux calls."""
