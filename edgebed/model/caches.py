"""All caches at sequential pace: each request and all its after-effects end before the next begins.

Nothing is in flight between requests, so this needs neither events nor `CacheState`: a cache then holds what it keeps.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any

from edgebed.common.ranges import Caching
from edgebed.experiment.caching.routing import NOBODY, Routing
from edgebed.experiment.caching.timers import link_loads
from edgebed.experiment.deployment import Deployment
from edgebed.model.path_tree import PathNode, PathTree
from edgebed.schemes.base import PEER, RELAY, Action, Drop, Keep, ObjectId, Request, Send
from edgebed.schemes.store import Store, no_such_cache
from edgebed.topologies.network import Host
from edgebed.workloads.windows import Windows


class SequentialCaches:
    """Serves requests one at a time through all the caches, and applies each part's decisions at once."""

    def __init__(self, deployment: Deployment, routing: Routing) -> None:
        self.tree = PathTree(deployment, routing)
        self.messages = self.misled_fills = 0
        # Prefetched bytes, by path and by the window of their order.
        self.fill_bytes: Counter[tuple[PathNode, int]] = Counter()
        self.windows = Windows()
        self._topology = topology = deployment.scheme.world.topology
        self._sizes = deployment.scheme.world.sizes
        self._parts, self._stores = deployment.parts, deployment.stores
        self._upstream = deployment.scheme.upstream
        self._locate, self._holders = routing.locate, routing.holders
        self._needs_holders = routing.needs_holders
        self._moved = None if deployment.scheme.period is None else deployment.moved
        self.starts = [self.tree.start(cache, cell) for cell, cache in enumerate(topology.first_caches)]
        self._fill_starts = {cache: self.tree.start(cache) for cache in topology.caches}
        self.evictions, self._copies_at_first = 0, self._copies()
        # The after-effects of one request.
        self._mail: deque[tuple[Host, Host, Any]] = deque()
        self._lacking: dict[tuple[Host, ObjectId], bool] = {}  # each Keep, and whether its bytes have yet to come

    def controller_updates(self) -> int:
        """Counts the updates that the controller would get: one for each copy that went, and one for each that came."""
        return 2 * self.evictions + self._copies() - self._copies_at_first

    def serve(self, requests: Iterable[Request]) -> list[int]:
        """Serves the requests, and returns the number of each one's path.

        The model spends its time here, and each call adds 3% to it. So what parts usually do is carried out in place:
        sending a message, and swapping a copy for the passing object. `_apply` does all else, and finds the faults.
        """
        starts, mail, lacking, holders, locate = self.starts, self._mail, self._lacking, self._holders, self._locate
        is_plain, always_settles = not self._needs_holders, self.tree.have_listeners or self._moved is not None
        numbers, evictions = [], 0
        for request in requests:
            if request.portion is not None and request.portion.caching is not Caching.NORMAL:
                numbers.append(self._pass_on(request).number)
                continue
            obj, tip = request.obj, starts[request.cell]
            while (store := tip.store) is not None:
                kept, on_request = store.kept, tip.on_request
                if obj in kept:
                    for action in on_request(request, True, tip.role):
                        if type(action) is Send:
                            mail.append((tip.host, action.node, action.message))
                        else:
                            self._apply(store, (action,))
                    break
                if tip.role is PEER:
                    tip = self.tree.refusal(tip)
                    break
                actions = on_request(request, False, RELAY)
                if is_plain and len(actions) == 2:
                    drop, keep = actions
                    if (
                        isinstance(drop, Drop)
                        and isinstance(keep, Keep)
                        and keep.obj == obj
                        and (victim := drop.obj) in kept
                    ):
                        weights = store.weights
                        free = store.free + weights[victim] - weights[obj]
                        if free >= 0:
                            kept.remove(victim)
                            kept.add(obj)
                            store.free = free
                            evictions += 1
                            tip = tip.onward or self.tree.branch(tip, locate(tip.host, obj, NOBODY))
                            continue
                for action in actions:
                    if type(action) is Send:
                        mail.append((tip.host, action.node, action.message))
                    else:
                        self._apply(store, (action,), obj, tip.path)
                if tip.onward is not None:
                    tip = tip.onward
                else:
                    source = locate(tip.host, obj, holders.get(obj, NOBODY))
                    tip = tip.branches.get(source) or self.tree.branch(tip, source)
            if mail:
                self._deliver(request.now, obj, tip.relays)
            if lacking or always_settles:
                self._settle(request, tip)
            numbers.append(tip.number)
        self.evictions += evictions
        return numbers

    def tick(self, now: float) -> None:
        assert self._moved is not None
        loads = link_loads(self._topology, self._moved)
        self._moved.clear()
        for node, part in self._parts.items():
            self._apply(self._stores[node], part.on_timer(now, loads.copy()))
            self._deliver(now)
            self._fill(now)

    def carry_out(self, node: Host, actions: Iterable[Action], passing: int) -> None:
        """Carries out what a part decides once the request for `passing`, which it relayed, has been served."""
        self._apply(self._stores[node], actions, passing, (node,))
        if self._lacking:
            self._store_passing(passing, (node,))
            self._fill(self.windows.start_s)

    def _pass_on(self, request: Request) -> PathNode:
        """Serves a request that may leave no copy. Only a cache that serves it tells its part."""
        assert request.portion
        obj, tip = request.obj, self.starts[request.cell]
        is_bypass = request.portion.caching is Caching.BYPASS
        while tip.store is not None:
            if obj in tip.store.kept and not is_bypass:
                self._apply(tip.store, tip.on_request(request, True, tip.role))
                self._deliver(request.now)
                self._fill(request.now)
                break
            if tip.role is PEER:
                return self.tree.refusal(tip)
            holders = self._holders.get(obj, NOBODY)
            source = self._upstream(tip.host) if is_bypass else self._locate(tip.host, obj, holders)
            tip = tip.branches.get(source) or self.tree.branch(tip, source)
        return tip

    def _apply(self, store: Store, actions: Iterable[Action], passing: int = -1, relays: Collection[Host] = ()) -> None:
        """Applies a part's actions to its store.

        The object `passing` is on its way to `relays`, so none of them holds it yet.
        """
        node = store.node
        for action in actions:
            if isinstance(action, Send):
                self._mail.append((node, action.node, action.message))
            elif isinstance(action, Keep):
                if (
                    self._needs_holders or action.obj != passing or node not in relays
                ):  # otherwise nobody waits for the bytes
                    copy = node, action.obj
                    self._lacking[copy] = action.obj not in store.kept or self._lacking.get(copy, False)
                store.keep(action.obj)
            else:
                store.drop(obj := action.obj)
                if self._lacking.get((node, obj)):
                    self._lacking[node, obj] = False
                elif obj != passing or node not in relays:
                    self.evictions += 1
                    if self._needs_holders:
                        self._holders[obj].remove(node)

    def _deliver(self, now: float, passing: int = -1, relays: Collection[Host] = ()) -> None:
        mail = self._mail
        while mail:
            sender, to, message = mail.popleft()
            part = self._parts.get(to)
            if part is None:
                raise no_such_cache(to)
            self.messages += 1
            if actions := part.on_message(sender, message, now):
                self._apply(self._stores[to], actions, passing, relays)

    def _settle(self, request: Request, tip: PathNode) -> None:
        """Brings the answer back, and fetches whatever else the caches have decided to keep."""
        obj = request.obj
        if self._moved is not None:
            self._note_moved((self._topology.cells[request.cell].users, *tip.path), obj)
        for store, part, path in tip.listeners:
            if actions := part.on_response(request, path):
                self._apply(store, actions, obj, tip.relays)
        if self._mail:
            self._deliver(request.now, obj, tip.relays)
        if self._lacking:
            self._store_passing(obj, tip.relays)
            self._fill(request.now)

    def _store_passing(self, obj: ObjectId, relays: Iterable[Host]) -> None:
        for node in relays:
            if self._lacking.get((node, obj)):
                self._lacking[node, obj] = False
                if self._needs_holders:
                    self._holders[obj].add(node)

    def _fill(self, now: float) -> None:
        for (node, obj), is_lacking in self._lacking.items():
            if is_lacking:
                tip = self._path_of_fill(node, obj)
                self._store_passing(obj, tip.relays)
                self._note_moved(tip.path, obj)
                self.misled_fills += tip.refused_by is not None
                self.fill_bytes[tip, self.windows.at(now)] += self._sizes[obj]
        self._lacking.clear()

    def _path_of_fill(self, node: Host, obj: ObjectId) -> PathNode:
        tip = self._fill_starts[node]
        while tip.store and (obj not in tip.store.kept or self._lacking.get((tip.host, obj))):
            if tip.role is PEER:
                return self.tree.refusal(tip)
            source = self._locate(tip.host, obj, self._holders.get(obj, NOBODY))
            tip = tip.branches.get(source) or self.tree.branch(tip, source)
        return tip

    def _note_moved(self, askers_first: Sequence[Host], obj: ObjectId) -> None:
        if self._moved is not None:
            for receiver, sender in pairwise(askers_first):
                self._moved[sender, receiver] += self._sizes[obj]

    def _copies(self) -> int:
        return sum(len(store.kept) for store in self._stores.values())
