"""A testbed for cooperative caching in mobile networks.

The public interface is the command line, the scenario file and the result folder. Every module is private.
"""

__all__: list[str] = []
