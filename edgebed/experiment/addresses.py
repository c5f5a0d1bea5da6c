"""The addresses and ports of the emulated network. Each host has an IP address, and so does each object."""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Network

from edgebed.schemes.base import ObjectId, Role, Source
from edgebed.topologies.network import Host, Topology

OBJECTS = IPv4Network("10.128.0.0/9")
MAX_OBJECTS = OBJECTS.num_addresses
PORTS = {Role.RELAY: 80, Role.PEER: 81}
HTTP_PORT = PORTS[Role.RELAY]
# No host has these addresses. Hosts use them as their gateway, and the switches write in the real receiver's MAC.
GATEWAY_IP = "10.127.255.254"
GATEWAY_MAC = "02:00:00:00:00:00"
MAC_PREFIX = b"\x02\x00"  # a host's MAC address is this prefix, followed by its IP address

_FIRST_HOST = IPv4Address("10.0.0.1")
_FIRST_OBJECT = int(OBJECTS.network_address)


def object_ip(obj: ObjectId) -> str:
    return f"10.{128 + (obj >> 16)}.{obj >> 8 & 255}.{obj & 255}"


def object_at(packed_ip: bytes) -> ObjectId | None:
    """Returns the object that has this address, or None if it is a host's."""
    obj = int.from_bytes(packed_ip, "big") - _FIRST_OBJECT
    return obj if 0 <= obj < MAX_OBJECTS else None


def host_ips(topology: Topology) -> dict[Host, str]:
    return {host: str(_FIRST_HOST + number) for number, host in enumerate(topology.nodes)}


def address_of(source: Source, ips: Mapping[Host, str], origin: Host) -> tuple[str, int]:
    """Returns the address and port of a source. The origin has every object, so it has no port for peers."""
    host, role = source
    return ips[host], PORTS[Role.RELAY if host == origin else role]


def mac_of(ip: str) -> str:
    return (MAC_PREFIX + IPv4Address(ip).packed).hex(":")
