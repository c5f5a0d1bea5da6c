"""Finds the TCP segment in a frame.

The usual headers are read here, many times as fast as scapy would. scapy unwraps all the others.
"""

import struct
from collections import Counter
from functools import cache
from typing import Any, NamedTuple

FIN, SYN, RST, ACK = 0x01, 0x02, 0x04, 0x10

_IPV4, _IPV6 = 0x0800, 0x86DD
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_WRAPPERS = (0x8847, 0x8864)  # MPLS and PPPoE
# By link type: where the next protocol's number is, where the sender's MAC address is, and the header's size.
_FRAMINGS = {1: (12, 6, 14), 113: (14, 6, 16), 276: (0, 12, 20)}  # Ethernet, and both Linux cooked ones
_BARE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # BSD loopback and raw IP, with the header's size
_TCP, _UDP = 6, 17
_NESTING = (0, 4, 41, 43, 47, 60, 137)  # IPv6's extension headers, IP in IP, GRE, and MPLS in IP
_TUNNEL_PORTS = (1701, 2152, 4789, 4790, 6081, 6635, 8472)  # L2TP, GTP-U, VXLAN, Geneve and MPLS
_NETWORK_FIELDS = ("vlan", "vni")
_UNREAD = {_UDP: "of UDP (such as DNS, QUIC or an unknown tunnel)", 1: "of ICMP", 58: "of ICMP", 50: "of IPsec"}
_IPV6_FRAGMENT = 44
_IPV4_HEADER = struct.Struct("!BxH2xHxB2x4s4s")
_IPV6_HEADER = struct.Struct("!4xHBx16s16s")
_TCP_HEADER = struct.Struct("!HHIIBB")
_UDP_HEADER = struct.Struct("!2xHH2x")
_NUMBER = struct.Struct("!H")


class Segment(NamedTuple):
    """One TCP segment, with the addresses that it travelled between."""

    source: bytes
    source_port: int
    destination: bytes
    destination_port: int
    seq: int
    ack: int
    flags: int
    data: bytes  # as far as it was captured
    size: int  # the data's size on the wire
    source_mac: bytes
    network: tuple[int, ...]  # its VLAN and overlay ids, outermost first. Each network has addresses of its own


class _Wrapped(Exception):
    """This frame needs scapy."""


class Dissector:
    """Finds the TCP segment in each frame, also inside tunnels."""

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()  # packets that may have held TCP, by what is wrong with them
        self.others: Counter[str] = Counter()  # the rest of those that give no segment, by protocol

    def segment(self, link_type: int, frame: bytes, wire_size: int) -> Segment | None:
        try:
            try:
                return self._of_frame(link_type, frame, wire_size)
            except _Wrapped:
                return self._of_wrapped(link_type, frame, wire_size)
        except (struct.error, IndexError, RecursionError, _Wrapped):
            self.skipped["are cut or malformed before TCP's header ends"] += 1
            return None

    def _of_frame(self, link_type: int, frame: bytes, wire_size: int) -> Segment | None:
        if link_type in _BARE_IP:
            return self._of_packet(frame, _BARE_IP[link_type], wire_size, b"", ())
        if link_type not in _FRAMINGS:
            raise _Wrapped
        protocol_at, mac_at, at = _FRAMINGS[link_type]
        (protocol,) = _NUMBER.unpack_from(frame, protocol_at)
        vlans: tuple[int, ...] = ()
        while protocol in _VLAN_TAGS:
            if vlan := _NUMBER.unpack_from(frame, at)[0] & 0xFFF:  # 0 carries only a priority
                vlans += (vlan,)
            (protocol,) = _NUMBER.unpack_from(frame, at + 2)
            at += 4
        if protocol in (_IPV4, _IPV6):
            return self._of_packet(frame, at, wire_size, frame[mac_at : mac_at + 6], vlans)
        if protocol in _WRAPPERS:
            raise _Wrapped
        self.others["with no IP (such as ARP)"] += 1
        return None

    def _of_packet(self, frame: bytes, at: int, wire_size: int, mac: bytes, network: tuple[int, ...]) -> Segment | None:
        if frame[at] >> 4 == 4:
            first, length, fragment, protocol, source, destination = _IPV4_HEADER.unpack_from(frame, at)
            end, at = at + length, at + 4 * (first & 15)
            is_fragment = fragment & 0x3FFF
        elif frame[at] >> 4 == 6:
            length, protocol, source, destination = _IPV6_HEADER.unpack_from(frame, at)
            at += _IPV6_HEADER.size
            end, is_fragment = at + length, protocol == _IPV6_FRAGMENT
        else:
            self.others["with no IP (such as ARP)"] += 1
            return None
        if is_fragment:
            self.skipped["are IP fragments"] += 1
            return None
        if protocol != _TCP:
            port, size = _UDP_HEADER.unpack_from(frame, at) if protocol == _UDP else (0, 0)
            if protocol in _NESTING or port in _TUNNEL_PORTS:
                raise _Wrapped
            if port and _is_packet(frame[(at := at + _UDP_HEADER.size) : at + 6], size - _UDP_HEADER.size):
                return self._of_packet(frame, at, wire_size, mac, network)
            self.others[_UNREAD.get(protocol, "of other protocols")] += 1
            return None
        if not length:  # left for the network card to fill in
            end = wire_size
        source_port, destination_port, seq, ack, words, flags = _TCP_HEADER.unpack_from(frame, at)
        at += 4 * (words >> 4)
        if words >> 4 < 5 or at > end:
            raise IndexError
        return Segment(
            source, source_port, destination, destination_port, seq, ack, flags, frame[at:end], end - at, mac, network
        )

    def _of_wrapped(self, link_type: int, frame: bytes, wire_size: int) -> Segment | None:
        """Reads the innermost IP packet as a plain one."""
        link_layers, ipv4, ipv6, tcp = _scapy()
        if link_type not in link_layers:
            self.skipped[f"have the unknown link type {link_type}"] += 1
            return None
        try:
            layers = list(link_layers[link_type](frame).iterpayloads())
        except Exception:  # scapy's dissectors raise all kinds
            raise _Wrapped from None
        ips = [layer for layer in layers if type(layer) in (ipv4, ipv6)]
        inner = next((layer for layer in layers if type(layer) is tcp), None)
        if not ips or inner is None:
            self.others["with no TCP inside their wrapping"] += 1
            return None
        packet: bytes = ips[-1].original
        if packet[0] >> 4 == 6:
            between = layers[layers.index(ips[-1]) + 1 : layers.index(inner)]
            extensions = sum(len(layer) - len(layer.payload) for layer in between)
            header = packet[:4] + struct.pack("!HB", ips[-1].plen - extensions, _TCP) + packet[7 : _IPV6_HEADER.size]
            packet = header + packet[_IPV6_HEADER.size + extensions :]
        network = tuple(number for layer in layers for name in _NETWORK_FIELDS if (number := layer.fields.get(name)))
        return self._of_packet(packet, 0, len(packet) + wire_size - len(frame), b"", network)


def _is_packet(start: bytes, size: int) -> bool:
    """Returns whether a datagram is one IP packet and nothing else, as in Teredo, which may use any port."""
    if len(start) < 6:
        return False
    if start[0] >> 4 == 6:
        return int.from_bytes(start[4:], "big") + _IPV6_HEADER.size == size
    return start[0] == 0x45 and int.from_bytes(start[2:4], "big") == size


@cache
def _scapy() -> tuple[dict[int, Any], type, type, type]:
    """Imports scapy when it is first needed.

    Importing it takes a second. Each layer that is imported teaches it a protocol.
    """
    import logging

    logging.getLogger("scapy").setLevel(logging.ERROR)
    import scapy.contrib.erspan
    import scapy.contrib.geneve
    import scapy.contrib.gtp
    import scapy.contrib.mpls
    import scapy.layers.dot11
    import scapy.layers.l2tp
    import scapy.layers.ppp
    import scapy.layers.vxlan  # noqa: F401
    from scapy.config import conf
    from scapy.layers.inet import IP, TCP
    from scapy.layers.inet6 import IPv6

    return conf.l2types.num2layer, IP, IPv6, TCP
