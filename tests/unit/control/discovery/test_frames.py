import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edgebasin.control.discovery import frames
from edgebasin.control.discovery.frames import Arp, Packet, Probe

seeded = settings(derandomize=True, deadline=None, database=None)
macs = st.binary(min_size=6, max_size=6).map(lambda raw: raw.hex(":"))
ips = st.ip_addresses(v=4).map(str)
ports = st.integers(1, 65535)
probes = st.builds(Probe, st.integers(1, 2**64 - 1), st.integers(1, 2**32 - 1), ports)


@seeded
@given(probes, st.integers(14, 49), st.integers(1, 255))
def test_a_probe_is_read_back_only_untouched_and_with_its_secret(probe, place, flip):
    frame = bytearray(frames.probe_frame(b"secret", probe))
    assert frames.parse(bytes(frame) + bytes(10), b"secret") == probe  # Ethernet pads
    assert frames.parse(bytes(frame), b"another") is None
    frame[place] ^= flip
    assert frames.parse(bytes(frame), b"secret") is None


@seeded
@given(st.builds(Arp, st.sampled_from([1, 2]), macs, ips, ips), macs)
def test_arp_is_read_back(arp, target):
    assert frames.parse(frames.arp_frame(arp, target), b"") == arp


@seeded
@given(macs, ips, ips, ports, ports, st.binary(max_size=100))
def test_a_reply_goes_back_with_a_right_checksum(mac, near, far, near_port, far_port, payload):
    frame = frames.reply_frame(Packet(mac, far, near, 17, False, far_port, near_port), payload)
    reply = Packet(frames.SERVICE_MAC, near, far, 17, False, near_port, far_port, payload)
    assert frames.parse(frame, b"") == reply
    assert frames.header(frame) == (frames.SERVICE_MAC, mac, 17, far_port, near_port)
    assert sum(int.from_bytes(frame[i : i + 2], "big") for i in range(14, 34, 2)) % 0xFFFF == 0
    assert all(frames.parse(frame[:cut], b"") is None for cut in range(len(frame)))


@seeded
@given(
    st.sampled_from([frames.IPV4, frames.IPV6, frames.ARP, frames.PROBE]), st.binary(max_size=80)
)
def test_rubbish_is_never_a_probe_and_raises_nothing(kind, body):
    frame = bytes(12) + kind.to_bytes(2, "big") + body
    assert not isinstance(frames.parse(frame, b"secret"), Probe)
    frames.header(frame)


@seeded
@given(st.lists(st.sampled_from(frames.VLAN_TAGS)), st.lists(st.sampled_from([0, 43, 44, 51, 60])))
def test_no_vlan_tag_or_ipv6_extension_hides_a_port(tags, extensions):
    kinds = [*extensions, frames.UDP]
    chain = b"".join(bytes([following, 0]) + bytes(6) for following in kinds[1:])
    packet = bytes(6) + bytes([kinds[0]]) + bytes(33) + chain + bytes(2) + (5683).to_bytes(2, "big")
    tagged = b"".join(tag.to_bytes(2, "big") + bytes(2) for tag in tags)
    header = frames.header(bytes(12) + tagged + frames.IPV6.to_bytes(2, "big") + packet + bytes(4))
    assert (header.protocol, header.target_port) == (frames.UDP, 5683)


@pytest.mark.parametrize(
    ("checksum", "filled"), [(0x8384, True), (0x141E, False), (0, None), (7, None)]
)
def test_a_checksum_left_to_the_network_card_is_told_from_a_right_or_a_damaged_one(
    checksum, filled
):
    back = Packet("02:00:00:00:00:01", "10.0.0.2", "10.0.0.1", 17, False, 2, 1)
    frame = frames.reply_frame(back, b"hP")
    frame = frame[:40] + checksum.to_bytes(2, "big") + frame[42:]
    assert frames.parse(frame, b"").checksum_filled is filled
