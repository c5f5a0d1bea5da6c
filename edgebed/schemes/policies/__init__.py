"""Replacement policies, which decide what one cache evicts. Each file can be copied as the start of a user's own."""

from edgebed.schemes.policies.arc import Arc
from edgebed.schemes.policies.base import Policy
from edgebed.schemes.policies.belady import Belady
from edgebed.schemes.policies.fifo import Fifo
from edgebed.schemes.policies.gdsf import Gdsf
from edgebed.schemes.policies.lfu import Lfu
from edgebed.schemes.policies.lru import Lru
from edgebed.schemes.policies.random_eviction import RandomEviction
from edgebed.schemes.policies.s3fifo import S3Fifo
from edgebed.schemes.policies.sieve import Sieve
from edgebed.schemes.policies.slru import Slru
from edgebed.schemes.policies.wtinylfu import WindowTinyLfu

__all__ = ["POLICIES", "Belady", "Lru", "Policy", "RandomEviction"]

POLICIES: dict[str, type[Policy] | type[Belady]] = {
    "lru": Lru,
    "fifo": Fifo,
    "random": RandomEviction,
    "lfu": Lfu,
    "slru": Slru,
    "arc": Arc,
    "gdsf": Gdsf,
    "s3fifo": S3Fifo,
    "sieve": Sieve,
    "wtinylfu": WindowTinyLfu,
    "belady": Belady,
}
