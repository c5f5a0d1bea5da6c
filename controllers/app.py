"""The Ryu application, on os-ken or on Ryu itself. It sends the changes that it is given, and decides nothing."""

import socket
from collections import deque
from collections.abc import Callable, Iterable
from functools import cache
from ipaddress import IPv4Network
from typing import Any

from edgebed.common.errors import RunFailed
from edgebed.common.fatal import die
from edgebed.controllers import framework
from edgebed.controllers.rules import (
    FORWARD_TABLE,
    Add,
    Clear,
    FlowChange,
    Follow,
    Match,
    Output,
    Redirect,
    Rewrite,
    Rule,
)

App: Any = framework.app_class()
handler, ofp_event = framework.module("controller.handler"), framework.module("controller.ofp_event")
ofp, parser = framework.module("ofproto.ofproto_v1_3"), framework.module("ofproto.ofproto_v1_3_parser")

_COOKIE = 0xED6EBED  # marks our rules, so that clearing a switch spares those of the user's controller
_ABOVE_TABLE_MISS = 1  # a user's controller is likely to put a rule for all packets at priority 0
_IPV4 = 0x0800
_SYN, _ACK = 0x02, 0x10
_CT_COMMIT = 1
_NAT_DESTINATION = 2


class EdgebedApp(App):
    """Sends rule changes to the switches over OpenFlow, and reports when they have taken effect."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._arrivals = framework.module("lib.hub").Queue()
        self._datapaths: dict[int, Any] = {}
        self._barriers: deque[Callable[[], None]] = deque()
        self._has_new_changes = False  # whether a change was sent since the last barrier
        # How many barrier replies each switch has sent ahead of the slowest switch.
        self._replies_ahead: dict[int, int] = {}

    def wait_for_switches(self, count: int) -> None:
        while len(self._datapaths) < count:
            datapath = self._arrivals.get()
            self._datapaths[datapath.id] = datapath
            self._replies_ahead[datapath.id] = 0

    def apply(self, changes: Iterable[FlowChange]) -> None:
        for change in changes:
            self._has_new_changes = True
            if isinstance(change, Clear):
                datapath = self._datapaths[change.switch.dpid]
                datapath.send_msg(_deletion(datapath, ofp.OFPFC_DELETE, table_id=ofp.OFPTT_ALL))
                continue
            rule = change.rule
            datapath = self._datapaths[rule.switch.dpid]
            place = {"table_id": rule.table, "priority": rule.priority + _ABOVE_TABLE_MISS, "match": _match(rule.match)}
            if isinstance(change, Add):
                datapath.send_msg(parser.OFPFlowMod(datapath, _COOKIE, instructions=[_instruction(rule)], **place))
            else:
                datapath.send_msg(_deletion(datapath, ofp.OFPFC_DELETE_STRICT, **place))

    def after_barrier(self, callback: Callable[[], None]) -> None:
        """Calls back once every switch has applied all changes so far."""
        if not self._has_new_changes and not self._barriers:
            callback()
            return
        self._has_new_changes = False
        self._barriers.append(callback)
        for datapath in self._datapaths.values():
            datapath.send_barrier()

    @handler.set_ev_cls(ofp_event.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
    def _on_barrier_reply(self, event: Any) -> None:
        self._replies_ahead[event.msg.datapath.id] += 1
        if all(self._replies_ahead.values()):
            for dpid in self._replies_ahead:
                self._replies_ahead[dpid] -= 1
            self._barriers[0]()  # called before it is dequeued, so that no later callback overtakes it
            self._barriers.popleft()

    @handler.set_ev_cls(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _on_state_change(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == handler.DEAD_DISPATCHER:
            die(RunFailed(f"switch {datapath.id} left the controller"))
        if datapath.ofproto.OFP_VERSION != ofp.OFP_VERSION:
            die(RunFailed(f"switch {datapath.id} did not agree on OpenFlow 1.3"))
        self._arrivals.put(datapath)

    @handler.set_ev_cls(
        ofp_event.EventOFPErrorMsg, [handler.HANDSHAKE_DISPATCHER, handler.CONFIG_DISPATCHER, handler.MAIN_DISPATCHER]
    )
    def _on_error(self, event: Any) -> None:
        error = event.msg
        die(
            RunFailed(
                f"switch {error.datapath.id} refused a message: {ofp.ofp_error_code_to_str(error.type, error.code)}"
            )
        )


def _deletion(datapath: Any, command: int, **place: Any) -> Any:
    ours = {"cookie": _COOKIE, "cookie_mask": 2**64 - 1, "out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
    return parser.OFPFlowMod(datapath, command=command, **ours, **place)


def _match(match: Match) -> Any:
    fields: dict[str, Any] = {"eth_type": _IPV4}
    for field, address in (("ipv4_src", match.source), ("ipv4_dst", match.destination)):
        if address and "/" in address:
            network = IPv4Network(address)
            fields[field] = (str(network.network_address), str(network.netmask))
        elif address:
            fields[field] = address
    if match.opens_connection:
        fields |= {"ip_proto": socket.IPPROTO_TCP, "tcp_flags": (_SYN, _SYN | _ACK)}
    return parser.OFPMatch(**fields)


def _instruction(rule: Rule) -> Any:
    action = rule.action
    if isinstance(action, Output):
        actions = [parser.OFPActionSetField(eth_dst=action.receiver_mac), parser.OFPActionOutput(action.port)]
    elif isinstance(action, Rewrite):
        return _rewriting(action)
    elif isinstance(action, Redirect):
        # Reading the source port ties the datapath's cached flow to this one connection. Otherwise a flow cached
        # before a rule changed could steer the next connection, even after the barrier's reply.
        read_port = parser.NXActionRegMove("tcp_src", "reg0", n_bits=16)
        # If the port stayed in the register, the connection would need a second cached flow after connection tracking.
        forget_port = parser.OFPActionSetField(reg0=0)
        nat = parser.NXActionNAT(_NAT_DESTINATION, range_ipv4_min=action.address, range_proto_min=action.port)
        actions = [read_port, forget_port, _track(rule, _CT_COMMIT, nat)]
    elif isinstance(action, Follow):
        actions = [_track(rule, 0, parser.NXActionNAT(0))]
    else:
        return parser.OFPInstructionGotoTable(FORWARD_TABLE)
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


@cache
def _rewriting(action: Rewrite) -> Any:
    actions = [
        parser.OFPActionSetField(ipv4_dst=action.address),
        parser.OFPActionSetField(tcp_dst=action.port),
        parser.OFPActionOutput(ofp.OFPP_IN_PORT),
    ]
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


def _track(rule: Rule, flags: int, nat: Any) -> Any:
    # All switches share one connection table, so each takes its own zone.
    return parser.NXActionCT(
        flags, zone_src="", zone_ofs_nbits=rule.switch.dpid, recirc_table=FORWARD_TABLE, alg=0, actions=[nat]
    )
