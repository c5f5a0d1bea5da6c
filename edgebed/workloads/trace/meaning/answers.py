"""Reads what a log says of each answer: whether it was a read, which bytes were sent, and how they may be cached."""

import re
from collections.abc import Mapping
from enum import IntEnum
from math import nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from edgebed.common.tables.amounts import each_distinct
from edgebed.common.tables.text import Column, Mask, groups_in, matching
from edgebed.workloads.trace.columns import LIFETIME, NO_STORE, OBJECT_SIZE, OFFSET, Details, RowKind


class Effect(IntEnum):
    """Says what a method or an operation does to its object."""

    READ = 0
    CHANGE = 1
    NONE = 2
    UNKNOWN = 3


SERVED = (200, 206, 304)

_WORDS = {
    Effect.READ: "get gets get_lease gat gats mget hget hgetall read r rs ra rm lookup fetch download",
    Effect.CHANGE: "put post patch delete del set set_lease add replace cas append prepend incr decr write w ws wm "
    "update insert remove upload",
    Effect.NONE: "head options connect trace propfind purge touch list copy none",
}
_EFFECTS = {word: effect for effect, words in _WORDS.items() for word in words.split()}
_STORE_WORDS = ("gets", "get_lease", "mget", "hget", "set", "set_lease", "add", "replace", "cas", "incr", "decr")
_OBJECT_STORE = re.compile(r"(?:rest|website|batch)\.(\w+)\.(\w+)")
_OUTCOMES = dict.fromkeys(["ok", "success", "short body"], 200) | dict.fromkeys(
    ["error", "failed", "failure", "timeout", "denied"], 500
)

_Numbers = NDArray[np.float64]  # -1 is unknown

# A Range or a Content-Range header. One with several ranges does not match, so its offsets stay unknown.
_RANGE = (
    r'(?i)^"?(?:bytes(?:[ =:+]|%20|%3d) ?)?'
    r'(?P<first>\d{0,15})-(?P<last>\d{0,15})(?:/(?:(?P<total>\d{1,15})|\*))?"?$'
)
# The words of nginx, Cloudflare, Varnish, Fastly, Azure, Google and RFC 9211 for a request that no cache could serve.
BYPASS = r"bypass|pass|pipe|dynamic|uncacheable|disabled|config_nocache|private_nostore|hit-?(?:for-?)?(?:pass|miss)"

_IS_BYPASS = re.compile(rf"(?<![a-z])(?:{BYPASS})(?![a-z])")
_DIRECTIVE = re.compile(r'([a-z][a-z-]*)(?:\s*=\s*("[^"]*"|[^\s,;]*))?')
_ESCAPES = re.compile(r"%20|%2c|\+")


def effect_of(method: str) -> Effect:
    method = method.casefold()
    if match := _OBJECT_STORE.fullmatch(method):
        return _EFFECTS.get(match[1], Effect.NONE) if match[2] == "object" else Effect.NONE
    return _EFFECTS.get(re.sub("[_ ]?(object|blob)$", "", method), Effect.UNKNOWN)


def is_of_a_store(method: str) -> bool:
    """Returns whether only a key-value store has this operation."""
    return method.casefold() in _STORE_WORDS


def status_of(text: str) -> int:
    """Reads a status such as "200", "200 OK" or "TCP_MISS/200". Returns 0 for none."""
    match = re.fullmatch(r"(?:\w+/|HTTP )?([1-5]\d\d)(?:\.0+| \D*)?", text, re.ASCII)
    return int(match[1]) if match else _OUTCOMES.get(text.casefold(), 0)


def read_answers(
    text: Mapping[str, Column],
    amounts: Mapping[str, _Numbers],
    statuses: NDArray[np.int16] | None,
    is_read: Mask,
    is_key_value: bool,
) -> tuple[NDArray[np.uint8], NDArray[np.int64], Details]:
    """Returns each row's kind, the bytes that were sent or -1, and those details that the table has."""
    unknown = np.full(len(is_read), -1.0)
    sent, whole, length = (amounts.get(field, unknown) for field in ("size", "object_size", "content_length"))
    first, last = amounts.get("range_start", unknown), amounts.get("range_end", unknown)
    is_partial = first >= 0
    if "range" in text:
        first, last, total = _range_numbers(text["range"])
        whole = np.where(total > 0, total, whole)
        is_partial = matching(text["range"], r"\d-|-\d")
    if statuses is not None:  # a server that answers 200 has ignored the range
        is_partial = statuses == 206
    is_partial &= is_read

    kinds = np.where(is_read, np.uint8(RowKind.WHOLE), np.uint8(RowKind.WRITE))
    kinds[is_partial] = RowKind.PARTIAL
    if statuses is not None:
        kinds[is_read & (statuses == 304)] = RowKind.NOT_MODIFIED
        has_body = is_partial | (kinds == RowKind.WHOLE)  # the bytes of other answers are not the object's
        sent, length = np.where(has_body, sent, -1), np.where(has_body, length, -1)
    if is_key_value:  # a read that missed in the traced cache has size 0
        sent = np.where(sent == 0, -1, sent)

    details: Details = {}
    if "content_length" in amounts:
        whole = np.where((whole > 0) | is_partial, whole, length)
        sent = _at_most(sent, length)
    if "range" in text or "range_start" in amounts:
        first, last = np.where(is_partial, first, -1), np.where(is_partial, last, -1)
        offsets, range_sizes = _offsets_and_sizes(first, last, whole)
        sent = _at_most(sent, range_sizes)
        details[OFFSET] = offsets
        whole = np.where(whole > 0, whole, np.where(offsets >= 0, offsets + np.maximum(sent, 1), -1))
    if (whole > 0).any():
        sent = np.where((sent < 0) & (kinds != RowKind.NOT_MODIFIED) & ~is_partial & (whole > 0), whole, sent)
        details[OBJECT_SIZE] = np.where((whole > 0) & (is_partial | (whole != sent)), _rounded_up(whole), nan)
    if text.keys() & {"ttl", "cache_control", "cache_status"}:
        details[LIFETIME] = _lifetimes(text, amounts.get("ttl", unknown), is_key_value)
    known = {name: column for name, column in details.items() if not np.isnan(column).all()}
    return kinds, _rounded_up(sent).astype(np.int64), known


def lifetime_in(cache_control: str) -> float:
    """Returns the seconds for which a shared cache may keep an answer (RFC 9111), or NaN if the header does not say."""
    directives = dict(_DIRECTIVE.findall(_ESCAPES.sub(" ", cache_control.lower())))
    # With an argument, `private` and `no-cache` are only about the headers that it names.
    if "no-store" in directives or directives.get("private") == "":
        return NO_STORE
    if directives.get("no-cache") == "":
        return 0
    seconds = directives.get("s-maxage", directives.get("max-age"))
    if seconds is None:
        return nan
    digits = re.fullmatch(r'"?(\d+)(?:\.\d*)?"?', seconds)
    return min(float(digits[1]), 2**31) if digits else 0


def _lifetimes(text: Mapping[str, Column], ttl: _Numbers, is_key_value: bool) -> NDArray[np.float32]:
    """Returns each row's lifetime.

    A ttl is what the logged cache applied, so it wins over a header's lifetime. `no-store` wins over both.
    """
    # A key-value store logs 0 with every read, and with a write that sets no lifetime.
    has_ttl = ttl > 0 if is_key_value else ttl >= 0
    lifetimes = np.where(has_ttl, ttl, nan).astype(np.float32)
    if "cache_control" in text:
        told = each_distinct(text["cache_control"], lifetime_in, np.float32).numbers
        lifetimes = np.where(has_ttl & (told != NO_STORE), lifetimes, told)
    if "cache_status" in text:
        lifetimes[each_distinct(text["cache_status"], _is_bypass, bool).numbers] = NO_STORE
    return lifetimes


def _is_bypass(cache_status: str) -> bool:
    """Returns whether a cache status means a bypass.

    Several caches may each have added a word. One that had a hit shows that the answer can be cached.
    """
    others, count = _IS_BYPASS.subn("", cache_status.lower())
    return count > 0 and "hit" not in others


def _range_numbers(headers: Column) -> list[_Numbers]:
    groups = groups_in(headers, _RANGE).values()
    return [pc.if_else(pc.equal(digits, ""), "-1", digits).cast(pa.float64()).to_numpy() for digits in groups]


def _offsets_and_sizes(first: _Numbers, last: _Numbers, whole: _Numbers) -> tuple[_Numbers, _Numbers]:
    """Returns the offset and the size of each range.

    An unknown offset is NaN. `bytes=-500` asks for the last 500 bytes, and `bytes=500-` for all the others.
    """
    is_suffix = (first < 0) & (last > 0)
    runs_to_the_end = (first >= 0) & (whole > 0) & ((last < 0) | (last >= whole))
    last = np.where(runs_to_the_end, whole - 1, last)
    offsets = np.select([first >= 0, is_suffix & (whole > 0)], [first, np.maximum(whole - last, 0)], nan)
    sizes = np.select([(first >= 0) & (last >= first), is_suffix], [last - first + 1, last], -1)
    return offsets, sizes


def _at_most(sent: _Numbers, body_sizes: _Numbers) -> _Numbers:
    """Limits the bytes sent to the body's size.

    Some logs count the headers too, and others give only the size of the body that was due.
    """
    is_due = (body_sizes > 0) & ((sent < 0) | (sent > body_sizes))
    return np.where(is_due, body_sizes, sent)


def _rounded_up(sizes: _Numbers) -> _Numbers:
    """Rounds sizes up to whole bytes. A size in kB may be a hair above a whole number of bytes."""
    return np.ceil(sizes - 1e-6)
