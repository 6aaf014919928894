"""Between our rules and the framework's OpenFlow 1.3 messages."""

from typing import Any

from edgebasin.control.openflow import framework
from edgebasin.control.openflow.reconciler import Change
from edgebasin.control.openflow.rules import Action, Bucket, Flow, Group, Match, Meter, Rule

ofp = framework.load("ofproto.ofproto_v1_3")
parser = framework.load("ofproto.ofproto_v1_3_parser")

_ALL_BITS = 2**64 - 1
_METER_FLAGS = ofp.OFPMF_PKTPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
_STANDARD = {field.name for field in ofp.oxm_types if field._class == 0x8000}  # OPENFLOW_BASIC
_FOREIGN = Action("foreign")  # makes a rule that we could not have written differ from all of ours


def _encode_action(action: Action) -> Any:
    match action.kind:
        case "output":
            return parser.OFPActionOutput(action.value, ofp.OFPCML_NO_BUFFER)
        case "group":
            return parser.OFPActionGroup(action.value)
    return parser.OFPActionSetField(**{action.kind: action.value})


def _decode_action(action: Any) -> Action:
    match action:
        case parser.OFPActionOutput():
            return Action("output", action.port)
        case parser.OFPActionGroup():
            return Action("group", action.group_id)
        case parser.OFPActionSetField():
            return Action(action.key, action.value)
    return _FOREIGN


def encode(datapath: Any, change: Change) -> Any:
    """The flow, group or meter modification that makes the change."""
    rule, verb = change.rule, change.operation.upper()
    if isinstance(rule, Flow):
        return _encode_flow(datapath, rule, change.operation == "delete")
    keep = change.operation != "delete"
    if isinstance(rule, Group):
        buckets = [
            parser.OFPBucket(
                0, bucket.watch_port, ofp.OFPG_ANY, list(map(_encode_action, bucket.actions))
            )
            for bucket in (rule.buckets if keep else ())
        ]
        return parser.OFPGroupMod(
            datapath, getattr(ofp, f"OFPGC_{verb}"), ofp.OFPGT_FF, rule.id, buckets
        )
    bands = [parser.OFPMeterBandDrop(rule.rate, rule.burst)] if keep else []
    return parser.OFPMeterMod(datapath, getattr(ofp, f"OFPMC_{verb}"), _METER_FLAGS, rule.id, bands)


def _encode_match(fields: Match) -> Any:
    """The framework puts Nicira's fields first, before the ones that they depend on."""
    ordered = parser.OFPMatch(**dict(fields)).items()
    return parser.OFPMatch(_ordered_fields=sorted(ordered, key=lambda f: f[0] not in _STANDARD))


def _encode_flow(datapath: Any, flow: Flow, delete: bool) -> Any:
    place = {
        "table_id": flow.table,
        "priority": flow.priority,
        "match": _encode_match(flow.match),
    }
    if delete:
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        return parser.OFPFlowMod(datapath, command=ofp.OFPFC_DELETE_STRICT, **anywhere, **place)
    instructions = []
    if flow.meter is not None:
        instructions.append(parser.OFPInstructionMeter(flow.meter))
    if flow.actions:
        actions = list(map(_encode_action, flow.actions))
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    if flow.metadata is not None:
        instructions.append(parser.OFPInstructionWriteMetadata(flow.metadata, _ALL_BITS))
    if flow.goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(flow.goto))
    # ADD replaces a flow with the same match in one step, which is what a switch-over needs.
    flags = ofp.OFPFF_SEND_FLOW_REM | ofp.OFPFF_RESET_COUNTS
    return parser.OFPFlowMod(
        datapath, cookie=flow.cookie, flags=flags, instructions=instructions, **place
    )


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
    if entry.flags != _METER_FLAGS or len(entry.bands) != 1:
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
