"""Framing, and the ports."""

import os
import select
import socket
import time
from itertools import pairwise

import numpy as np
import pytest
from support.autopilot import decoded, frame, heartbeat, mavlink

from savor_ros.core.errors import InputError
from savor_ros.onboard.autopilot.link import FrameReader, MavlinkDraft, MavlinkLink
from savor_ros.onboard.ros.launching.preflight import check_libraries

PING = MavlinkDraft("TIMESYNC", {"tc1": 5, "ts1": 7})


def attitude(number):
    return frame("attitude", number, 0.1, 0.2, 0.3, 0, 0, 1)


def received(link, now):
    """The kernel may take a moment to deliver."""
    deadline = time.monotonic() + 20
    while not (found := link.receive(now)):
        assert time.monotonic() < deadline
        time.sleep(0.001)
    return [message.get_type() for message in found]


@pytest.mark.parametrize("seed", range(4))
def test_no_message_is_lost_to_garbage_however_the_bytes_are_cut(seed):
    random, reader, stream, garbage = np.random.default_rng(seed), FrameReader(), b"", 0
    for number in range(200):
        noise = random.bytes(random.integers(30)) + random.choice([b"\xfd", b"\xfe\xf0"])
        noise += attitude(999)[: random.integers(20)]
        stream, garbage = stream + noise + attitude(number), garbage + len(noise)
    cuts = [0, *np.sort(random.integers(len(stream), size=300)), len(stream)]
    found = [m for a, b in pairwise(cuts) for m in reader.read(stream[a:b])]
    assert [message.time_boot_ms for message in found] == list(range(200))
    assert reader.bytes_skipped == garbage


def test_mavlink_1_and_signed_frames_are_read():
    codec = mavlink.MAVLink(None, 1, 1)
    old = codec.attitude_encode(1, 0, 0, 0, 0, 0, 0).pack(codec, force_mavlink1=True)
    codec.signing.secret_key, codec.signing.sign_outgoing = bytes(32), True
    signed = codec.attitude_encode(2, 0, 0, 0, 0, 0, 0).pack(codec)
    reader = FrameReader()
    assert [message.time_boot_ms for message in reader.read(old + signed)] == [1, 2]
    assert reader.bytes_skipped == 0


@pytest.mark.parametrize(
    "url",
    ["14550", "udpout:localhost", "tcp:localhost:99999", "ws:a:1", "/dev/ttyS0,1234", "a.tlog"],
)
def test_a_malformed_address_is_refused_with_the_forms_that_work(url):
    with pytest.raises(InputError, match=r"'autopilot\.url'.*udpout:HOST:PORT"):
        MavlinkLink(url)


def test_a_missing_pymavlink_is_named_before_any_node_starts(monkeypatch):
    monkeypatch.setattr("savor_ros.onboard.extras.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"autopilot\.url.*pip install pymavlink"):
        check_libraries(["autopilot"])


def test_tcp_waits_for_its_server_and_connects_again_when_it_hangs_up():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        link = MavlinkLink(f"tcp:127.0.0.1:{server.getsockname()[1]}")
        assert link.receive(0.0) == link.receive(0.1) == [] and "refused" in link.error
        server.listen()
        for now in (2.0, 4.0):
            link.receive(now)
            with server.accept()[0] as peer:
                peer.sendall(heartbeat())
                assert received(link, now) == ["HEARTBEAT"] and not link.error
                link.send([PING], 1)
                assert decoded(peer.recv(100)).ts1 == 7
            while not link.error:
                link.receive(now)
            link.send([PING], 1)
    assert link.counts["MAVLink messages not sent"] == 2


def test_a_listening_port_answers_the_autopilot_after_a_stray_packet():
    peer, stray = (socket.socket(socket.AF_INET, socket.SOCK_DGRAM) for _ in range(2))
    with peer, stray:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
            taken.bind(("127.0.0.1", 0))
            address = taken.getsockname()
            link = MavlinkLink(f"udpin:127.0.0.1:{address[1]}")
            assert link.receive(0.0) == [] and "in use" in link.error
        link.receive(2.0)
        peer.sendto(heartbeat(), address)
        stray.sendto(b"", address)
        assert received(link, 2.0) == ["HEARTBEAT"]
        link.send([PING], 1)
        assert decoded(peer.recv(100)).ts1 == 7
    link.close()


def test_a_serial_device_may_be_unplugged_and_plugged_in_again(tmp_path):
    link = MavlinkLink(f"{tmp_path / 'tty'},921600")
    for now in (0.0, 10.0):
        assert link.receive(now) == [] and link.error
        ours, theirs = os.openpty()
        (tmp_path / "tty").symlink_to(os.ttyname(theirs))
        link.receive(now + 2)
        os.write(ours, frame("timesync", 0x0D0A0311, 0x13))  # a terminal would act on these bytes
        assert received(link, now + 2) == ["TIMESYNC"]
        link.send([PING], 1)
        assert select.select([ours], [], [], 20)[0] and decoded(os.read(ours, 100)).ts1 == 7
        os.close(ours), os.close(theirs), (tmp_path / "tty").unlink()
    link.close()
