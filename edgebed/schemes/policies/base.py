"""The interface of every replacement policy, built-in or a user's."""

from collections.abc import KeysView
from typing import Any, ClassVar

from edgebed.schemes.base import Fetch, ObjectId, Options, Request, World
from edgebed.topologies.network import Host


class Policy:
    """Decides what one cache admits and evicts. Every method has a default, and together they are LRU."""

    takes: ClassVar[type[Options]] = Options

    def __init__(self, world: World, node: Host, options: Options) -> None:
        self.world, self.node, self.options = world, node, options

    def admit(self, request: Request) -> bool:
        """Returns whether to keep the copy that the strategy offers."""
        return True

    def evict(self, request: Request, held: KeysView[ObjectId]) -> ObjectId:
        """Returns the next object to evict: one of `held`, or the requested object, which is then not stored.

        It is asked until the request's object fits. `held` begins with the least recently used.
        """
        return next(iter(held))

    def on_insert(self, request: Request) -> None:
        """Is called when the request's object has been stored."""

    def on_hit(self, request: Request) -> None:
        """Is called when the cache has served the request from its copy."""

    def on_delayed_hit(self, request: Request) -> None:
        """Is called when the object is kept, but the request waited for another's fetch or for a revalidation."""

    def on_miss(self, request: Request) -> None:
        """Is called when the request's object is not in the cache. The strategy may offer a copy next."""

    def on_remove(self, obj: ObjectId) -> None:
        """Is called when a purge or a failure has taken this copy, so it is no longer among those to evict."""

    def on_fetched(self, request: Request, fetch: Fetch) -> None:
        """Is called when this cache's fetch for the request has ended."""

    def figures(self) -> Any:
        """Returns any JSON value, for the summary at the end of the run."""
        return None
