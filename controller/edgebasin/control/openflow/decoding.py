"""Reading our rules out of the framework's OpenFlow 1.3 messages."""

import contextlib
import struct
from collections.abc import Hashable
from functools import cached_property, lru_cache
from typing import Any

from edgebasin.control.openflow import framework
from edgebasin.control.openflow.rules import Action, Bucket, Flow, Group, Match, Meter, Rule

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

METER_FLAGS = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
_FOREIGN = Action("foreign")  # makes a rule that we could not have written differ from all of ours
_FOREIGN_FLOW = Flow(0, 0, (), (_FOREIGN,))
# The one field of a match that the framework cannot name: all its bytes, by which to delete it.
VERBATIM = "oxm"
# Standard fields come first and by number, so each follows the ones that it depends on.
FIELD_ORDER = {f.name: (f._class != 0x8000, f.oxm_field) for f in ofp.oxm_types}
_COUNTS = struct.Struct("!H22xQQ")  # of a flow's statistics: their length, its cookie and packets
_PLACE = struct.Struct("!2xB9xHI32xH")  # its table, priority, both time-outs, and its match's size


def _decode_action(action: Any) -> Action:
    match action:
        case parser.OFPActionOutput():
            return Action("output", action.port)
        case parser.OFPActionGroup():
            return Action("group", action.group_id)
        case parser.OFPActionSetField():
            return Action(action.key, action.value)
    return _FOREIGN


class FlowEntry:
    """Stands in for the framework's entry of a flow statistics reply, and reads only its start.

    The framework takes 50 times as long, and loses the whole reply over a field that it cannot
    name. Other applications in the same process still get its reading, when they ask for more.
    """

    def __init__(self, raw: bytes) -> None:
        self.raw = raw
        self.length, self.cookie, self.packet_count = _COUNTS.unpack_from(raw)

    @classmethod
    def parser(cls, message: bytes, offset: int) -> "FlowEntry":
        """As the framework calls it."""
        length = max(int.from_bytes(message[offset : offset + 2], "big"), _PLACE.size)
        return cls(bytes(message[offset : offset + length]))

    @cached_property
    def _whole(self) -> Any:
        return parser.OFPFlowStats.parser(self.raw, 0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def __repr__(self) -> str:
        return repr(self._whole)


parser.OFPFlowStatsReply.cls_stats_body_cls = FlowEntry


@lru_cache(maxsize=2**14)
def encode_field(name: str, value: Hashable) -> bytes:
    """One field of a match or of an action."""
    number, raw, mask = ofp.oxm_from_user(name, value)
    encoded = bytearray()
    ofp.oxm_serialize(number, raw, mask, encoded, 0)
    return bytes(encoded)


@lru_cache(maxsize=2**14)
def _decode_field(raw: bytes) -> tuple[str, Hashable] | None:
    """None unless its name and value would be written in the same way again."""
    with contextlib.suppress(Exception):
        name, value = ofp.oxm_to_user(*ofp.oxm_parse(raw, 0)[:3])
        if name in FIELD_ORDER and encode_field(name, value) == raw:
            return name, value
    return None


def _decode_match(raw: bytes) -> Match:
    fields, start = [], 0
    while start + 4 <= len(raw):
        if not (field := _decode_field(raw[start : (start := start + 4 + raw[start + 3])])):
            return ((VERBATIM, raw.hex()),)
        fields.append(field)
    return tuple(sorted(fields))


def flow_place(message: Any) -> Flow:
    """The table, priority and match in a flow's notice of removal."""
    fields = sorted(message.match.items(), key=lambda field: field[0])
    return Flow(message.table_id, message.priority, tuple(fields))


def decode(entry: Any) -> Rule:
    """One entry of a flow, group description or meter configuration reply."""
    if isinstance(entry, FlowEntry):
        return _decode_flow(entry)
    if isinstance(entry, parser.OFPGroupDescStats):
        buckets = tuple(
            Bucket(bucket.watch_port, tuple(map(_decode_action, bucket.actions)))
            for bucket in entry.buckets
        )
        return Group(entry.group_id, buckets if entry.type == ofp.OFPGT_FF else ())
    if entry.flags != METER_FLAGS or len(entry.bands) != 1:
        return Meter(entry.meter_id, 0, 0)
    return Meter(entry.meter_id, entry.bands[0].rate, entry.bands[0].burst_size)


def _decode_flow(entry: FlowEntry) -> Flow:
    table, priority, timeouts, size = _PLACE.unpack_from(entry.raw)
    start = _PLACE.size - 4  # of the match, whose size includes its header
    match = _decode_match(entry.raw[start + 4 : start + size])
    does = _FOREIGN_FLOW if timeouts else _instructions(entry.raw[start + size + -size % 8 :])
    return Flow(
        table, priority, match, does.actions, does.goto, does.metadata, does.meter, entry.cookie
    )


@lru_cache(maxsize=2**14)
def _instructions(raw: bytes) -> Flow:
    flow, offset = Flow(0, 0, ()), 0
    while offset < len(raw):
        try:
            instruction = parser.OFPInstruction.parser(raw, offset)
        except Exception:  # an extension that the framework does not know
            return _FOREIGN_FLOW
        offset += max(instruction.len, 4)
        if instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            flow = flow._replace(actions=tuple(map(_decode_action, instruction.actions)))
        elif instruction.type == ofp.OFPIT_GOTO_TABLE:
            flow = flow._replace(goto=instruction.table_id)
        elif instruction.type == ofp.OFPIT_WRITE_METADATA:
            flow = flow._replace(metadata=instruction.metadata)
        elif instruction.type == ofp.OFPIT_METER:
            flow = flow._replace(meter=instruction.meter_id)
        else:
            return _FOREIGN_FLOW
    return flow


def describe_error(error: Any) -> str:
    """The error's name in the OpenFlow specification."""
    try:
        return str(ofp.ofp_error_code_to_str(error.type, error.code))
    except (AttributeError, KeyError, TypeError):  # an experimenter's error has no code
        return f"OpenFlow error of type {error.type}"
