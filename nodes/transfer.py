"""One user's request, as the client sees its answer come."""

from collections.abc import Callable

from edgebed.experiment.caching.hops import Hop, Hops, Lookup, without_body
from edgebed.experiment.cell_choice import Attachment
from edgebed.experiment.messages import Measurement
from edgebed.experiment.plan import Plan
from edgebed.nodes.content import Verifier, body_of
from edgebed.nodes.headers import hops_in, version_in
from edgebed.nodes.http_client import Head
from edgebed.schemes.base import Request
from edgebed.topologies.network import Host


class Transfer:
    """Times one request and verifies its body."""

    def __init__(
        self,
        plan: Plan,
        request: Request,
        due: float,
        on_row: Callable[[Measurement], None],
        attachment: Attachment | None = None,
    ) -> None:
        self._now = plan.clock.now
        self._hosts = plan.ips
        self._attachment = attachment
        self._index = request.index
        self._due = due
        self._on_row = on_row
        self._sent = self._first_byte = self._complete = self._now()
        self._plan, self._request, self._version = plan, request, 0
        self.part = plan.layout.range_for(request)
        self._verifier = Verifier(body_of(plan, request.obj), self.part)
        self._hops: Hops = ()
        self._failure: str | None = None

    def found_dead(self, cache: Host) -> None:
        self._hops = (Hop(cache, Lookup.FETCH, refused_by=cache, got_304=self._request.is_conditional),)

    def began(self, head: Head) -> None:
        self._first_byte = self._now()
        self._hops = self._hops or tuple(hop for hop in hops_in(head.headers) if hop.host in self._hosts)
        if self._plan.content and (version := version_in(head.headers)):  # the body must then be that version's
            self._version, self._verifier = (
                version,
                Verifier(body_of(self._plan, self._request.obj, version), self.part),
            )
        if head.status != (304 if self._request.is_conditional else 206 if self.part else 200):
            self._failure = f"HTTP {head.status} {head.reason}"
        elif self._request.is_conditional:
            self._hops, self._complete, self._verifier.missing = without_body(self._hops), self._first_byte, 0

    def received(self, chunk: bytes) -> None:
        self._complete = self._now()
        if not self._failure:
            self._failure = self._verifier.check(chunk)

    def ended(self, failure: str | None) -> None:
        failure = self._failure or failure or ("short body" if self._verifier.missing else None)
        times = (self._due, self._sent, self._first_byte, self._complete)
        self._on_row(Measurement(self._index, *times, self._hops, failure, self._attachment, version=self._version))
