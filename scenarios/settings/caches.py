"""The [caches] table: how much each group of caches holds."""

from collections.abc import Mapping, Sequence

from edgebed.common.cache_size import CacheSize, read_size
from edgebed.common.errors import BadKey, suggest
from edgebed.common.settings import as_table

Caches = Mapping[str, Sequence[CacheSize]]  # by group. Its nodes take the sizes in turn.


def read_caches(table: object, key: str, groups: Sequence[str]) -> dict[str, Sequence[CacheSize]]:
    sizes: dict[str, Sequence[CacheSize]] = {}
    for group, value in as_table(table, key).items():
        if group not in groups:
            raise BadKey(f"{key}.{group}", f"unknown key. {suggest(group, groups)}")
        try:
            sizes[group] = tuple(map(read_size, value if isinstance(value, list) and value else [value]))
        except ValueError as fault:
            raise BadKey(f"{key}.{group}", f"{fault}.") from None
    return sizes


def written_caches(caches: Caches) -> dict[str, object]:
    return {
        group: [size.written() for size in sizes] if len(sizes) > 1 else sizes[0].written()
        for group, sizes in caches.items()
    }
