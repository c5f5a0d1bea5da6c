"""Flow tables in memory, which a packet can be followed through."""

from ipaddress import ip_address, ip_network

from edgebed.controllers.fabric import End, Switch
from edgebed.controllers.rules import FORWARD_TABLE, STEER_TABLE, Clear, Follow, Output, Redirect, Remove
from edgebed.experiment.addresses import HTTP_PORT, PORTS, host_ips, mac_of, object_ip


def _overlap(a, b):
    return all(
        x is None or y is None or ip_network(x).overlaps(ip_network(y))
        for x, y in ((a.source, b.source), (a.destination, b.destination))
    )


def _within(address, network):
    return network is None or ip_address(address) in ip_network(network)


class FakeSwitches:
    def __init__(self, fabric):
        self._fabric = fabric
        self._ips = host_ips(fabric.topology)
        self._far_end = {near: far for wire in fabric.wires for near, far in ((wire.a, wire.b), (wire.b, wire.a))}
        self._rules = {}

    def rules(self):
        return set(self._rules.values())

    def apply(self, changes):
        for change in changes:
            if isinstance(change, Clear):
                self._rules = {key: rule for key, rule in self._rules.items() if rule.switch != change.switch}
                continue
            rule = change.rule
            key = (rule.switch, rule.table, rule.priority, rule.match)
            if isinstance(change, Remove):
                del self._rules[key]
                continue
            clashes = [other for other in self._rules if other != key and other[:3] == key[:3]]
            assert not any(_overlap(other[3], rule.match) for other in clashes), f"{rule} overlaps another rule"
            self._rules[key] = rule

    def who_answers(self, node, obj):
        """The server and role that a miss reaches. Its reply must come back from the address that was called."""
        tracked = {}
        called = (object_ip(obj), HTTP_PORT)
        caller = (self._ips[node], 50000)
        server, _, reached = self._carry(node, caller, called, tracked, opens=True)
        assert self._carry(server, reached, caller, tracked, opens=False) == (node, called, caller)
        return server, next(role.value for role, port in PORTS.items() if port == reached[1])

    def _carry(self, host, source, destination, tracked, opens):
        device = self._fabric.entry[host].device
        for _ in range(len(self._fabric.switches) + 1):
            if not isinstance(device, Switch):
                assert destination[0] == self._ips[device]
                return device, source, destination
            action = self._look_up(device, STEER_TABLE, source, destination, opens)
            if isinstance(action, Redirect):
                tracked[device, (action.address, action.port), source] = destination
                destination = (action.address, action.port)
            elif isinstance(action, Follow):
                source = tracked.get((device, source, destination), source)
            output = self._look_up(device, FORWARD_TABLE, source, destination, opens)
            assert isinstance(output, Output) and output.receiver_mac == mac_of(destination[0])
            device = self._far_end[End(device, output.port)].device
        raise AssertionError("the packet goes round in a circle")

    def _look_up(self, switch, table, source, destination, opens):
        matching = [
            rule
            for rule in self._rules.values()
            if (rule.switch, rule.table) == (switch, table)
            and _within(source[0], rule.match.source)
            and _within(destination[0], rule.match.destination)
            and (opens or not rule.match.opens_connection)
        ]
        assert matching, f"{switch} drops the packet"
        return max(matching, key=lambda rule: rule.priority).action
