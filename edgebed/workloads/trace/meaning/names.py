"""Takes apart HTTP's own fields, and joins the columns that an object's or client's name is spread over."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edgebed.common.tables.text import Column, Mask, are_unknown, as_mask, groups_in, matching
from edgebed.workloads.trace.formats import ADDRESS

_REQUEST_LINE = r"^\s*(?P<method>\S+)\s+(?P<target>\S.*?)(?:\s+(?i:HTTP)/.*|\s*)$"
_URL = re.compile(r"^\w+://(?P<host>[^/?]+)(?P<path>.*)")
_FIRST_FORWARDED = rf'(?:^|(?i:for)\W+)(?:unknown\W+)*"?\[?(?P<first>{ADDRESS})'
_WITH_PORT = r"^(?:(\d+\.\d+\.\d+\.\d+)|\[([\da-fA-F:.]+)\]):\d+$"


def split_request(text: dict[str, Column]) -> dict[str, Column]:
    """Splits an object that is a request line into its method and its URL."""
    parts = groups_in(text["object"], _REQUEST_LINE)
    return {"method": parts["method"]} | text | {"object": parts["target"]}


def hosts_left_out(targets: Sequence[str]) -> list[str]:
    """Returns the hosts that a log gives for some requests, and leaves out for others of the same site.

    HTTP/2 has a whole URL where HTTP/1.1 has only a path.
    """
    paths = {target for target in targets if target.startswith("/")}
    urls = [url for url in map(_URL.match, targets) if url and paths]
    hosts = {url["host"].lower() for url in urls}
    if len(hosts) > 1:
        hosts = {url["host"].lower() for url in urls if url["path"] != "/" and url["path"] in paths}
    return sorted(hosts)


def objects_of(text: Mapping[str, Column], left_out: Sequence[str]) -> Column:
    """Joins host, path and query. One object gets one name, whether it was logged as a path or as a whole URL."""
    names = text["object"]
    if "query" in text:
        query = pc.utf8_ltrim(text["query"], "?")
        is_whole = are_unknown(query) | matching(names, r"\?")
        names = pc.if_else(is_whole, names, pc.binary_join_element_wise(names, query, "?"))
    has_host = np.zeros(len(names), bool)
    if "host" in text:
        # "_" is nginx's name for any host.
        has_host = ~(are_unknown(text["host"]) | as_mask(pc.equal(text["host"], "_")))
    if not (left_out or has_host.any()):
        return names
    hosts = text.get("host", names)
    is_url = matching(names, _URL.pattern)
    if is_url.any():
        url = groups_in(names, _URL.pattern)
        is_left_out = as_mask(pc.is_in(pc.utf8_lower(url["host"]), pa.array(left_out, pa.string())))
        names = pc.if_else(is_url & (has_host | is_left_out), url["path"], names)
        hosts = pc.if_else(is_url, url["host"], hosts)
    hosts = pc.replace_substring_regex(pc.utf8_lower(hosts), ":(?:80|443)$", "")
    joined = pc.binary_join_element_wise(hosts, names, pc.if_else(pc.starts_with(names, "/"), "", "/"))
    return pc.if_else(has_host, joined, names)


def clients_of(text: Mapping[str, Column]) -> Column | None:
    """Returns each row's client.

    A proxy passes the user's address on as the first of a list. A port names a connection, and not a client.
    """
    clients = text.get("client")
    if "forwarded" in text:
        first = pc.struct_field(pc.extract_regex(text["forwarded"], _FIRST_FORWARDED), 0)
        clients = pc.coalesce(first, "" if clients is None else clients)
    if clients is None:
        return None
    if matching(clients[:100], _WITH_PORT).any():
        clients = pc.replace_substring_regex(clients, _WITH_PORT, r"\1\2")
    is_unknown = as_mask(pc.equal(pc.binary_length(clients), 0))
    return pc.if_else(is_unknown, "-", clients) if is_unknown.any() else clients


def were_cut(objects: Column) -> Mask:
    """Says which URLs end where their query would begin."""
    is_cut = as_mask(pc.ends_with(objects, "?"))
    return is_cut & matching(objects, "/") if is_cut.any() else is_cut
