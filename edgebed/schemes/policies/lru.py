"""Least recently used."""

from edgebed.schemes.policies.base import Policy


class Lru(Policy):
    """Evicts the least recently used object.

    That is what the defaults of `Policy` do.
    """
