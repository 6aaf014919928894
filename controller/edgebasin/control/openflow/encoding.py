"""Our rules and frames as OpenFlow 1.3 messages.

The framework encodes each match field, once. Its message classes would take ten times as long over
a flow, and a large network has hundreds of thousands.
"""

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from edgebasin.control.openflow.decoding import (
    FIELD_ORDER,
    METER_FLAGS,
    VERBATIM,
    encode_field,
    ofp,
)
from edgebasin.control.openflow.reconciler import Change
from edgebasin.control.openflow.rules import Action, Flow, Group, Meter, output

_ALL_BITS = 2**64 - 1


class Message(NamedTuple):
    """All of a message but its transaction id."""

    type: int
    body: bytes = b""

    def pack(self, xid: int) -> bytes:
        """With its header."""
        return struct.pack("!BBHI", ofp.OFP_VERSION, self.type, 8 + len(self.body), xid) + self.body


BARRIER = Message(ofp.OFPT_BARRIER_REQUEST)


def _element(kind: int, content: bytes) -> bytes:
    """An action, an instruction or a meter band: type, length, content, and padding to 8 bytes."""
    padding = bytes(-(4 + len(content)) % 8)
    return struct.pack("!HH", kind, 4 + len(content) + len(padding)) + content + padding


@lru_cache(maxsize=2**14)
def _action(action: Action) -> bytes:
    match action.kind:
        case "output":
            content = struct.pack("!IH", action.value, ofp.OFPCML_NO_BUFFER)
            return _element(ofp.OFPAT_OUTPUT, content)
        case "group":
            return _element(ofp.OFPAT_GROUP, struct.pack("!I", action.value))
    return _element(ofp.OFPAT_SET_FIELD, encode_field(*action))


def _actions(actions: Iterable[Action]) -> bytes:
    return b"".join(map(_action, actions))


def _instructions(flow: Flow) -> bytes:
    parts = []
    if flow.meter is not None:
        parts.append(_element(ofp.OFPIT_METER, struct.pack("!I", flow.meter)))
    if flow.actions:
        parts.append(_element(ofp.OFPIT_APPLY_ACTIONS, bytes(4) + _actions(flow.actions)))
    if flow.metadata is not None:
        content = struct.pack("!4xQQ", flow.metadata, _ALL_BITS)
        parts.append(_element(ofp.OFPIT_WRITE_METADATA, content))
    if flow.goto is not None:
        parts.append(_element(ofp.OFPIT_GOTO_TABLE, bytes([flow.goto])))
    return b"".join(parts)


def _flow_mod(flow: Flow, operation: str) -> Message:
    # ADD replaces a flow with the same match in one step, which is what a switch-over needs.
    command, flags = ofp.OFPFC_ADD, ofp.OFPFF_SEND_FLOW_REM
    if operation == "ADD":
        flags |= ofp.OFPFF_RESET_COUNTS
    elif operation == "DELETE":
        flow, command, flags = Flow(*flow[:3]), ofp.OFPFC_DELETE_STRICT, 0
    anywhere = (ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
    head = struct.pack(
        "!Q8xBB4xHIIIH2x", flow.cookie, flow.table, command, flow.priority, *anywhere, flags
    )
    if flow.match and flow.match[0][0] == VERBATIM:
        fields = bytes.fromhex(str(flow.match[0][1]))
    else:
        ordered = sorted(flow.match, key=lambda field: FIELD_ORDER[field[0]])
        fields = b"".join(encode_field(*each) for each in ordered)
    size = 4 + len(fields)
    match = struct.pack("!HH", ofp.OFPMT_OXM, size) + fields + bytes(-size % 8)
    return Message(ofp.OFPT_FLOW_MOD, head + match + _instructions(flow))


def _group_mod(group: Group, operation: str) -> Message:
    body = struct.pack("!HBxI", getattr(ofp, f"OFPGC_{operation}"), ofp.OFPGT_FF, group.id)
    for bucket in group.buckets if operation != "DELETE" else ():
        actions = _actions(bucket.actions)
        body += struct.pack("!H2xII4x", 16 + len(actions), bucket.watch_port, ofp.OFPG_ANY)
        body += actions
    return Message(ofp.OFPT_GROUP_MOD, body)


def _meter_mod(meter: Meter, operation: str) -> Message:
    body = struct.pack("!HHI", getattr(ofp, f"OFPMC_{operation}"), METER_FLAGS, meter.id)
    if operation != "DELETE":
        body += _element(ofp.OFPMBT_DROP, struct.pack("!II", meter.rate, meter.burst))
    return Message(ofp.OFPT_METER_MOD, body)


def modification(change: Change) -> Message:
    """The flow, group or meter modification that makes the change."""
    rule, operation = change.rule, change.operation.upper()
    if isinstance(rule, Flow):
        return _flow_mod(rule, operation)
    return _group_mod(rule, operation) if isinstance(rule, Group) else _meter_mod(rule, operation)


def packet_out(port: int, frame: bytes) -> Message:
    """The order to send the frame out of the port."""
    action = _action(output(port))
    head = struct.pack("!IIH6x", ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(action))
    return Message(ofp.OFPT_PACKET_OUT, head + action + frame)
