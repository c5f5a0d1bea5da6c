"""The types of columns, for the collector."""

from edgebed.common.tables.text import Column, Mask

__all__ = ["Column", "Mask"]
