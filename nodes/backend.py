"""What the emulation asks of a cache's daemon. The back ends are `cache_daemon` and `emulation/nginx`."""

from collections.abc import Callable, Coroutine
from typing import Any, NamedTuple

from edgebed.experiment.messages import Measure, SavedState
from edgebed.experiment.plan import Plan
from edgebed.nodes.context import Context
from edgebed.topologies.network import Host


class CacheStart(NamedTuple):
    """The arguments of a cache's daemon when it starts, or starts again after a failure."""

    plan: Plan
    job: Measure
    node: Host
    # With a switch, a miss connects to the object's own address. Otherwise `Directions` name the server.
    has_switch: bool
    first_port: int  # where its source ports start, since the switches still track earlier connections
    saved: SavedState | None  # the state that it had when an event killed it, if it is restarting


# A back end serves HTTP on `addresses.PORTS`, sends `Ready`, and answers `AwaitIdle`, `Collect` and `SaveState`. For a
# scheme that steers it reports each `CopyChanged`, and for one with a timer it answers `BytesMoved`.
CacheBackend = Callable[[CacheStart, Context], Coroutine[Any, Any, object]]
