"""Our own encoding of messages, against the framework's."""

import struct
from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from edgebasin.control.openflow import decoding, encoding
from edgebasin.control.openflow.decoding import METER_FLAGS, ofp, parser
from edgebasin.control.openflow.reconciler import Change
from edgebasin.control.openflow.rules import Action, Bucket, Flow, Group, Meter, match

DATAPATH = SimpleNamespace(ofproto=ofp, ofproto_parser=parser)
seeded = settings(derandomize=True, max_examples=150, deadline=None)
words, longs = st.integers(0, 2**32 - 1), st.integers(0, 2**64 - 1)
macs = st.binary(min_size=6, max_size=6).map(lambda raw: raw.hex(":"))
FIELDS = {
    "in_port": words,
    "metadata": longs,
    "eth_dst": macs,
    "eth_type": st.just(0x0800),
    "ip_proto": st.just(17),
    "ipv4_src": st.ip_addresses(v=4).map(str),
    "udp_dst": st.integers(0, 65535),
}
ONLY_MATCHED = {"eth_src": st.just(("02:eb:00:00:00:00", "ff:ff:00:00:00:00"))}
ONLY_MATCHED["ip_frag"] = st.sampled_from([1, (1, 1)])
KINDS = {"output": words, "group": words, **FIELDS}
actions = st.lists(
    st.one_of(*(st.builds(Action, st.just(kind), values) for kind, values in KINDS.items())),
    max_size=4,
).map(tuple)
flows = st.builds(
    Flow,
    st.integers(0, 7),
    st.integers(0, 65535),
    st.fixed_dictionaries({}, optional=FIELDS | ONLY_MATCHED).map(lambda fields: match(**fields)),
    actions,
    st.none() | st.integers(0, 7),
    st.none() | longs,
    st.none() | words,
    longs,
)
operations = st.sampled_from(["add", "modify", "delete"])


def assert_same(ours, theirs):
    theirs.xid = 7
    theirs.serialize()
    assert ours.pack(7) == bytes(theirs.buf)


def their_actions(actions):
    makers = {
        "output": lambda port: parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER),
        "group": parser.OFPActionGroup,
    }
    return [
        makers[kind](value) if kind in makers else parser.OFPActionSetField(**{kind: value})
        for kind, value in actions
    ]


@seeded
@given(flows, operations)
def test_flows(flow, operation):
    # The framework puts ip_frag before eth_type, which a switch refuses.
    fields = sorted(parser.OFPMatch(**dict(flow.match)).items(), key=lambda f: f[0] == "ip_frag")
    options = {"table_id": flow.table, "priority": flow.priority, "out_port": ofp.OFPP_ANY}
    options |= {"out_group": ofp.OFPG_ANY, "match": parser.OFPMatch(_ordered_fields=fields)}
    if operation == "delete":
        options["command"] = ofp.OFPFC_DELETE_STRICT
    else:
        applied = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, their_actions(flow.actions))
        instructions = [
            (flow.meter, parser.OFPInstructionMeter(flow.meter)),
            (flow.actions or None, applied),
            (flow.metadata, parser.OFPInstructionWriteMetadata(flow.metadata, 2**64 - 1)),
            (flow.goto, parser.OFPInstructionGotoTable(flow.goto)),
        ]
        options["instructions"] = [each for value, each in instructions if value is not None]
        options |= {
            "cookie": flow.cookie,
            "flags": ofp.OFPFF_SEND_FLOW_REM | ofp.OFPFF_RESET_COUNTS * (operation == "add"),
        }
    ours = encoding.modification(Change(operation, flow))
    assert_same(ours, parser.OFPFlowMod(DATAPATH, **options))


@seeded
@given(words, st.lists(st.builds(Bucket, words, actions), max_size=2), operations)
def test_groups(number, buckets, operation):
    ours = encoding.modification(Change(operation, Group(number, tuple(buckets))))
    kept = buckets if operation != "delete" else []
    theirs = [parser.OFPBucket(0, port, ofp.OFPG_ANY, their_actions(acts)) for port, acts in kept]
    command = ["add", "modify", "delete"].index(operation)
    assert_same(ours, parser.OFPGroupMod(DATAPATH, command, ofp.OFPGT_FF, number, theirs))


@seeded
@given(st.builds(Meter, words, words, words), operations)
def test_meters(meter, operation):
    bands = [parser.OFPMeterBandDrop(meter.rate, meter.burst)] * (operation != "delete")
    command = ["add", "modify", "delete"].index(operation)
    theirs = parser.OFPMeterMod(DATAPATH, command, METER_FLAGS, meter.id, bands)
    assert_same(encoding.modification(Change(operation, meter)), theirs)


@seeded
@given(words, st.binary(min_size=14))
def test_frames(port, frame):
    out = their_actions([("output", port)])
    theirs = parser.OFPPacketOut(DATAPATH, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, out, frame)
    assert_same(encoding.packet_out(port, frame), theirs)


def entry_of(flow):
    """What a switch would say of the flow."""
    rest = encoding.modification(Change("add", flow)).body[40:]
    head = struct.pack("!HB9xH10xQQ8x", 48 + len(rest), flow.table, flow.priority, flow.cookie, 77)
    return decoding.FlowEntry.parser(b"before" + head + rest + b"after", 6)


@seeded
@given(flows)
def test_a_flow_is_read_back_as_it_was_written_and_as_the_framework_reads_it(flow):
    entry = entry_of(flow)
    assert (decoding.decode(entry), entry.packet_count) == (flow, 77)
    assert (entry.table_id, dict(entry.match.items())) == (flow.table, dict(flow.match))


@seeded
@given(st.binary(min_size=1, max_size=16), st.sampled_from([0x0001EE, 0xFFFF54, 0x123400]))
def test_a_match_with_an_unknown_field_is_deleted_by_its_own_bytes(value, header):
    known = decoding.encode_field("eth_type", 0x0800)
    raw = known + header.to_bytes(3, "big") + bytes([len(value)]) + value
    foreign = decoding.decode(entry_of(Flow(20, 9, ((decoding.VERBATIM, raw.hex()),))))
    assert raw in encoding.modification(Change("delete", foreign)).body
