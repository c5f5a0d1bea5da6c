"""Takes apart HTTP's own fields, and joins the columns that an object's or client's name is spread over."""

from collections.abc import Mapping

import pyarrow.compute as pc

from edgebed.common.tables.text import Column, Mask, as_mask, groups_in, matching
from edgebed.workloads.trace.addresses import ADDRESS

_REQUEST_LINE = r"^\s*(?P<method>\S+)\s+(?P<target>\S.*?)(?:\s+(?i:HTTP)/.*|\s*)$"
_FIRST_FORWARDED = rf'(?:^|(?i:for)\W+)(?:unknown\W+)*"?\[?(?P<first>{ADDRESS})'
_WITH_PORT = r"^(?:(\d+\.\d+\.\d+\.\d+)|\[([\da-fA-F:.]+)\]):\d+$"


def split_request(text: dict[str, Column]) -> dict[str, Column]:
    """The object is a request line."""
    parts = groups_in(text["object"], _REQUEST_LINE)
    return {"method": parts["method"]} | text | {"object": parts["target"]}


def objects_of(text: Mapping[str, Column]) -> Column:
    names = text["object"]
    if "query" in text:
        query = pc.utf8_ltrim(text["query"], "?")
        is_whole = matching(query, "^-?$") | matching(names, r"\?")
        names = pc.if_else(is_whole, names, pc.binary_join_element_wise(names, query, "?"))
    if "host" in text and not (is_unknown := matching(text["host"], "^[-_]?$")).all():
        host = pc.replace_substring_regex(pc.utf8_lower(text["host"]), ":(?:80|443)$", "")
        joined = pc.binary_join_element_wise(host, names, pc.if_else(pc.starts_with(names, "/"), "", "/"))
        names = pc.if_else(is_unknown | matching(names, r"^\w+://"), names, joined)
    return names


def clients_of(text: Mapping[str, Column]) -> Column | None:
    """A proxy passes the user's address on as the first of a list. A port names a connection, and not a client."""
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
    """URLs that end where their query would begin."""
    is_cut = as_mask(pc.ends_with(objects, "?"))
    return is_cut & matching(objects, "/") if is_cut.any() else is_cut
