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
    assert sum(int.from_bytes(frame[i : i + 2]) for i in range(14, 34, 2)) % 0xFFFF == 0
    assert all(frames.parse(frame[:cut], b"") is None for cut in range(len(frame)))


@seeded
@given(st.sampled_from([frames.IPV4, frames.ARP, frames.PROBE]), st.binary(max_size=80))
def test_rubbish_is_never_a_probe_and_raises_nothing(kind, body):
    assert not isinstance(frames.parse(bytes(12) + kind.to_bytes(2) + body, b"secret"), Probe)
