"""Reading our rules out of the framework's OpenFlow 1.3 messages."""

from typing import Any

from edgebasin.control.openflow import framework
from edgebasin.control.openflow.rules import Action, Bucket, Flow, Group, Meter, Rule

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

METER_FLAGS = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
_FOREIGN = Action("foreign")  # makes a rule that we could not have written differ from all of ours


def _decode_action(action: Any) -> Action:
    match action:
        case parser.OFPActionOutput():
            return Action("output", action.port)
        case parser.OFPActionGroup():
            return Action("group", action.group_id)
        case parser.OFPActionSetField():
            return Action(action.key, action.value)
    return _FOREIGN


def flow_place(message: Any) -> Flow:
    """The table, priority and match of a flow's statistics or of its notice of removal."""
    return Flow(message.table_id, message.priority, tuple(sorted(message.match.items())))


def decode(entry: Any) -> Rule:
    """One entry of a flow, group description or meter configuration reply."""
    if isinstance(entry, parser.OFPFlowStats):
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


def _decode_flow(entry: Any) -> Flow:
    flow = flow_place(entry)._replace(cookie=entry.cookie)
    foreign = bool(entry.idle_timeout or entry.hard_timeout)
    for instruction in entry.instructions:
        if instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            flow = flow._replace(actions=tuple(map(_decode_action, instruction.actions)))
        elif instruction.type == ofp.OFPIT_GOTO_TABLE:
            flow = flow._replace(goto=instruction.table_id)
        elif instruction.type == ofp.OFPIT_WRITE_METADATA:
            flow = flow._replace(metadata=instruction.metadata)
        elif instruction.type == ofp.OFPIT_METER:
            flow = flow._replace(meter=instruction.meter_id)
        else:
            foreign = True
    return flow._replace(actions=(_FOREIGN,)) if foreign else flow


def describe_error(error: Any) -> str:
    """The error's name in the OpenFlow specification."""
    try:
        return str(ofp.ofp_error_code_to_str(error.type, error.code))
    except (AttributeError, KeyError, TypeError):  # an experimenter's error has no code
        return f"OpenFlow error of type {error.type}"
