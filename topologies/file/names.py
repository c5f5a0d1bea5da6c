"""Host names for nodes whose labels may be any text. A host's name travels in HTTP headers, and names its log."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import chain, count

from edgebed.common.errors import BadKey
from edgebed.topologies.network import Host

_LONGEST = 40
_NOT_ALLOWED = re.compile(r"[^A-Za-z0-9_.-]+")
_KEPT_FOR_THE_TESTBED = re.compile(r"ue\d+|(edgebed|ovs|ovsdb)-[a-z]+", re.IGNORECASE)


class Names:
    """Gives each label a host name of its own, and finds a node by either."""

    def __init__(self, labels: Sequence[str], taken: Sequence[Host]) -> None:
        self.hosts: list[Host] = []
        self._labelled: defaultdict[str, list[int]] = defaultdict(list)
        used = {host.lower() for host in taken}
        stems = [_stem(label, place) for place, label in enumerate(labels)]
        wanted = {stem.lower() for stem in stems}
        suffixes: defaultdict[str, count[int]] = defaultdict(lambda: count(2))
        for place, (label, stem) in enumerate(zip(labels, stems, strict=True)):
            numbered = (f"{stem[: _LONGEST - 6]}_{number}" for number in suffixes[stem[: _LONGEST - 6].lower()])
            for host in chain([stem], (host for host in numbered if host.lower() not in wanted)):
                if host.lower() not in used and not _KEPT_FOR_THE_TESTBED.fullmatch(host):
                    break
            used.add(host.lower())
            self.hosts.append(host)
            self._labelled[unicodedata.normalize("NFC", label)].append(place)
        self._places = {host: place for place, host in enumerate(self.hosts)}

    def find(self, name: str, key: str) -> Host:
        """Returns the node that has this label, or else this host name. Among equal labels, the host name decides."""
        places = self._labelled.get(unicodedata.normalize("NFC", name), [])
        if len(places) == 1:
            return self.hosts[places[0]]
        if name in self._places:
            return name
        if places:
            hosts = some([self.hosts[place] for place in places])
            raise BadKey(key, f"{len(places)} nodes have the label {name!r}. Use a host's name: {hosts}.")
        by_lower = {known.lower(): known for known in (*self.hosts, *self._labelled)}
        nearest = get_close_matches(name.lower(), by_lower, n=1, cutoff=0.5)
        guess = f"Did you mean {by_lower[nearest[0]]!r}? " if nearest else ""
        raise BadKey(key, f"no node is named {name!r}. {guess}The nodes are {some(self.hosts, 50)}.")


def some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _stem(label: str, place: int) -> str:
    unaccented = "".join(letter for letter in unicodedata.normalize("NFKD", label) if not unicodedata.combining(letter))
    plain = _NOT_ALLOWED.sub("_", unaccented.replace("ß", "ss")).strip("_.-")
    if not plain:
        return f"node{place}"
    return (plain if plain[0].isalpha() else f"n{plain}")[:_LONGEST]
