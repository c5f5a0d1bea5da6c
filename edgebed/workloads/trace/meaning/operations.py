"""Which methods, operations and statuses read an object, and which change it."""

import re
from enum import IntEnum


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


def effect_of(method: str) -> Effect:
    method = method.casefold()
    if match := _OBJECT_STORE.fullmatch(method):
        return _EFFECTS.get(match[1], Effect.NONE) if match[2] == "object" else Effect.NONE
    return _EFFECTS.get(re.sub("[_ ]?(object|blob)$", "", method), Effect.UNKNOWN)


def is_of_a_store(method: str) -> bool:
    """Say whether only a key-value store has this operation."""
    return method.casefold() in _STORE_WORDS


def status_of(text: str) -> int:
    """Read a status such as "200", "200 OK" or "TCP_MISS/200". Return 0 for none."""
    match = re.fullmatch(r"(?:\w+/|HTTP )?([1-5]\d\d)(?:\.0+| \D*)?", text, re.ASCII)
    return int(match[1]) if match else _OUTCOMES.get(text.casefold(), 0)
