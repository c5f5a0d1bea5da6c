"""Where hosts and objects are on the emulated network."""

from collections.abc import Mapping
from ipaddress import IPv4Address, IPv4Network

from edgebed.schemes.base import ObjectId, Role, Source
from edgebed.topologies.network import Host, Topology

OBJECTS = IPv4Network("10.128.0.0/9")
MAX_OBJECTS = OBJECTS.num_addresses
PORTS = {Role.RELAY: 80, Role.PEER: 81}
HTTP_PORT = PORTS[Role.RELAY]
# Nothing answers to these. Hosts send to them, and the switches put the real receiver's address in.
GATEWAY_IP = "10.127.255.254"
GATEWAY_MAC = "02:00:00:00:00:00"

_FIRST_HOST = IPv4Address("10.0.0.1")


def object_ip(obj: ObjectId) -> str:
    return f"10.{128 + (obj >> 16)}.{obj >> 8 & 255}.{obj & 255}"


def host_ips(topology: Topology) -> dict[Host, str]:
    return {host: str(_FIRST_HOST + number) for number, host in enumerate(topology.nodes)}


def address_of(source: Source, ips: Mapping[Host, str], origin: Host) -> tuple[str, int]:
    """The origin has every object, so it has no port for peers."""
    host, role = source
    return ips[host], PORTS[Role.RELAY if host == origin else role]


def mac_of(ip: str) -> str:
    return (b"\x02\x00" + IPv4Address(ip).packed).hex(":")
