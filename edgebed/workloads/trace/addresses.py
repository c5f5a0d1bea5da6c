"""Network addresses and host names, as logs write them."""

from ipaddress import ip_address, ip_network

ADDRESS = r"(?:\d{1,3}(?:\.\d{1,3}){3}|(?:[\da-fA-F]{1,4}:){7}[\da-fA-F]{1,4}|[\da-fA-F:]{0,35}::[\da-fA-F:.]{0,35})"
HOST = r"(?:[\w-]+\.)+[a-zA-Z][\w-]+(?::\d+)?"

# `is_private` would also take the addresses for documentation, which anonymised logs give their users.
_INTERNAL = [
    ip_network(prefix) for prefix in ("10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "127.0.0.0/8", "::1", "fc00::/7")
]


def is_internal(address: str) -> bool:
    try:
        return any(ip_address(address) in network for network in _INTERNAL)
    except ValueError:
        return False
