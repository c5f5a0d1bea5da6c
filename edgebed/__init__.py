"""A testbed for cooperative caching in mobile networks.

The public interface is the command line, the scenario file, the result folder and the names in `__all__`. Every module
is private.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edgebed.api import Results, load, run, run_sweep, size
    from edgebed.common.errors import BadInput, RunFailed, Unsuited
    from edgebed.common.settings import Milliseconds
    from edgebed.learning.env import CachingEnv as CachingEnv
    from edgebed.schemes.actions import Drop, Hold, Keep, Place, Send
    from edgebed.schemes.agent.observer import Observer
    from edgebed.schemes.agent.scheme import Agent
    from edgebed.schemes.base import CONTROLLER, Fetch, Handover, Options, Part, Request, Role, Scheme, Source, World
    from edgebed.schemes.policies.base import Policy

__all__ = [
    "CONTROLLER",
    "Agent",
    "BadInput",
    "Drop",
    "Fetch",
    "Handover",
    "Hold",
    "Keep",
    "Milliseconds",
    "Observer",
    "Options",
    "Part",
    "Place",
    "Policy",
    "Request",
    "Results",
    "Role",
    "RunFailed",
    "Scheme",
    "Send",
    "Source",
    "Unsuited",
    "World",
    "load",
    "run",
    "run_sweep",
    "size",
]

# The lightest first. A daemon imports this package too, and must not pay for all of it.
_HOMES = (
    "common.errors",
    "common.settings",
    "schemes.actions",
    "schemes.base",
    "schemes.policies.base",
    "schemes.agent.scheme",
    "api",
    "learning.env",
)
_NEEDS_AN_EXTRA = ["CachingEnv"]  # so `import *` leaves it out


def __getattr__(name: str) -> object:
    if name not in __all__ + _NEEDS_AN_EXTRA:
        raise AttributeError(f"module 'edgebed' has no attribute {name!r}")
    modules = (importlib.import_module(f"edgebed.{home}") for home in _HOMES)
    globals()[name] = next(getattr(module, name) for module in modules if hasattr(module, name))
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
