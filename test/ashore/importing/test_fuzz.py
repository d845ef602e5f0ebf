"""Whatever the bytes, a parser gives a sound result or an InputError, quickly and in bounds.

Set SAVOR_FUZZ_ROUNDS to run more than the few rounds that suit a test run.
"""

import os
import random
import struct
import subprocess
import sys
import textwrap
from contextlib import suppress

import cv2
import numpy as np
import pytest
import zstandard
from support.drivers import dvl_twist
from support.recordings import IMAGE, clean
from support.storages import FORMATS, write_as

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.bags.types import known_types
from savor_ros.ashore.bags.writer import to_rosbags
from savor_ros.ashore.importing.tum import read_tum
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.core.errors import InputError
from savor_ros.core.measurements import DvlSample, GnssFix, ImuSample, Ping, SonarScan
from savor_ros.core.settings import Settings
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.configuration.calibration import read_calibration
from savor_ros.onboard.configuration.parameters import read_parameters
from savor_ros.onboard.ros.messages import outgoing
from savor_ros.onboard.ros.messages.draft import Draft
from savor_ros.onboard.sensors.messages.calibration import to_calibration
from savor_ros.onboard.sensors.messages.images import ImageDecoder, image_size
from savor_ros.onboard.sensors.messages.incoming import to_measurement

ROUNDS = int(os.environ.get("SAVOR_FUZZ_ROUNDS", "15"))
BINARY = [b"\xff" * 4, b"\0" * 4, b"\xff\xff\xff\x7f", b"\1\0\0\0", b"\0\0\x80\x7f", b"\xff" * 8]
TEXTUAL = [
    *(bytes([sign]) for sign in b"[]{}:,;-#&*!|>'\"\t\n \0%?"),
    *b"1e999 .nan null 0x1F 1_0 2026-13-45 !!int !!set !!binary <<: \xff\xfe".split(),
]


def mutations(data, pieces, count):
    rng = random.Random(len(data))
    for _ in range(count):
        mutant = bytearray(data)
        for _ in range(rng.choice([1, 1, 2, 6])):
            place = rng.randrange(len(mutant))
            piece = rng.choice([*pieces, *(rng.randbytes(1) for _ in range(6))])
            mutant[place : place + (rng.randrange(4) if pieces is TEXTUAL else len(piece))] = piece
        yield bytes(mutant[: rng.randrange(len(mutant))] if rng.random() < 0.1 else mutant)


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (
            read_parameters,
            "/**:\n  ros__parameters:\n    camera: &a {rate: 5}\n    publish_tf: true\n"
            "    input:\n      mbes_mount: [1, 0, 0, 180, 0, 0]\n",
        ),
        (read_tum, "time,x,y,z,qx,qy,qz,qw\n1.5,1,2,3,0,0,0.6,0.8\n2.5 4 5 6 0 0 0 1\n"),
        (
            read_calibration,
            "image_width: 640\nimage_height: 480\ndistortion_coefficients: [0.1, 0, 0, 0]\n"
            "camera_matrix:\n  data: [500, 0, 320, 0, 510, 240, 0, 0, 1]\n",
        ),
        (
            read_calibration,
            "cam0:\n  intrinsics: [500, 510, 320, 240]\n  distortion_model: equi\n"
            "  distortion_coeffs: [0.1, 0, 0, 0]\n  resolution: [640, 480]\n",
        ),
    ],
)
def test_damaged_text_is_read_or_refused(read, text, tmp_path):
    refused = 0
    for mutant in mutations(text.encode(), TEXTUAL, 8 * ROUNDS):
        (tmp_path / "file").write_bytes(mutant)
        try:
            read(tmp_path / "file")
        except InputError as error:
            assert str(tmp_path) in str(error)
            refused += 1
    assert 0 < refused < 8 * ROUNDS


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_bag_is_read_or_refused(form, tmp_path):
    tiny = cv2.imencode(".jpg", np.zeros((10, 16), np.uint8))[1].tobytes()
    entries = [e.changed(data=tiny) if e.topic == IMAGE else e for e in clean()[:9]]
    file = write_as(form, tmp_path, entries)
    surveyed = 0
    for mutant in mutations(file.read_bytes(), BINARY, ROUNDS):
        file.write_bytes(mutant)
        with suppress(InputError), Bag(file) as bag:
            assert sum(1 for _ in bag.messages(bag.topics)) <= len(bag)
            surveyed += plan_replay(bag, Settings()).calibration is not None
    assert surveyed


def sensor_messages():
    where, ones = (1, "a"), np.ones(3)
    header, fan = outgoing.header(*where), np.linspace(-0.5, 0.5, 3)
    picture = np.arange(96, dtype=np.uint8).reshape(4, 8, 3)
    scan = SonarScan(*where, np.ones((2, 3)), np.array([1.0, 2.0]), fan, 0.3, np.eye(4))
    dvl = DvlSample(*where, ones, np.eye(3), np.ones((4, 3)))
    detections = {"header": header, "two_way_travel_times": ones / 100, "rx_angles": fan}
    yield "mbes", outgoing.point_cloud(*where, np.ones((3, 3)))
    yield "mbes", outgoing.altimeter_range(Ping(*where, np.eye(3)[:1], ones[:1]))
    yield "mbes", Draft("sensor_msgs/msg/LaserScan", {"header": header, "ranges": ones})
    yield "mbes", Draft("marine_acoustic_msgs/msg/SonarDetections", detections)
    yield "sonar", outgoing.sonar_image(scan)
    yield "sonar", outgoing.image(*where, picture[..., 0])
    yield "dvl", outgoing.dvl(dvl)
    yield "dvl", dvl_twist(dvl)
    yield "imu", outgoing.imu(ImuSample(*where, np.eye(3), ones, ones))
    yield "gnss", outgoing.gnss(GnssFix(*where, 54.0, 8.0, np.eye(2)))
    yield "camera_info", clean()[[e.topic for e in clean()].index(IMAGE) - 1].draft
    yield "image", outgoing.image(*where, picture)
    for suffix in (".jpg", ".png"):
        yield "image", outgoing.compressed_image(*where, cv2.imencode(suffix, picture)[1].tobytes())


def numbers_of(role, message):
    """What the conversion hands on, all of which must be finite."""
    if role == "image":
        small = max(image_size(message)) < 1000  # a damaged header may ask for a slow 64 megapixels
        return [ImageDecoder().decode(message, True, 2)] if small else []
    if role == "camera_info":
        return [to_calibration(message).pinhole.matrix]
    measured = to_measurement(role, message, InputSettings(sonar_max_range=10))
    if role == "mbes":
        return [measured.points]
    return [value for value in vars(measured).values() if isinstance(value, np.ndarray)]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_damaged_message_never_becomes_nan():
    store = known_types()
    for role, draft in sensor_messages():
        converted = 0
        data = bytes(store.serialize_cdr(to_rosbags(draft), draft.type))
        for mutant in mutations(data, BINARY, 12 * ROUNDS):
            try:
                message = store.deserialize_cdr(mutant, draft.type)
            except Exception:
                continue
            with suppress(InputError):
                assert all(np.isfinite(part).all() for part in numbers_of(role, message)), mutant
                converted += 1
        assert converted, draft.type


@pytest.mark.slow
def test_past_the_limits_comes_a_refusal_even_under_a_memory_cap(tmp_path):
    laughs = "a0: &a0 [x, x]\n" + "".join(
        f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40)
    )
    texts = {"deep": "[" * 100_000, "laughs": laughs, "circle": "&a {a: *a}", "long": "#" * 2**21}
    for name, text in texts.items():
        (tmp_path / f"{name}.yaml").write_text(text)
    with (tmp_path / "huge.tum").open("wb") as file:
        file.truncate(2**33)
    packed = zstandard.compress(bytes(2**24)) * 256
    chunk = bytes(28) + struct.pack("<I4sQ", 4, b"zstd", len(packed)) + packed
    (tmp_path / "bomb.mcap").write_bytes(b"\x89MCAP0\r\n\6" + struct.pack("<Q", len(chunk)) + chunk)
    script = """
        import resource, sys
        from pathlib import Path
        from types import SimpleNamespace as Fields
        from savor_ros.ashore.bags.reader import Bag
        from savor_ros.ashore.replay.plan import plan_replay
        from savor_ros.core.errors import InputError
        from savor_ros.core.settings import Settings
        from savor_ros.onboard.configuration.parameters import read_parameters
        from savor_ros.ashore.importing.tum import read_tum
        from savor_ros.onboard.sensors.messages.images import ImageDecoder
        from savor_ros.onboard.sensors.messages.pings import from_cloud

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 768 * 2**20,) * 2)
        folder, huge = Path(sys.argv[1]), Fields(width=60_000, height=60_000)
        for attempt in [
            *(lambda file=file: read_parameters(file) for file in folder.glob("*.yaml")),
            lambda: read_tum(folder / "huge.tum"),
            lambda: plan_replay(Bag(folder / "bomb.mcap"), Settings()),
            lambda: ImageDecoder().decode(huge, False),
            lambda: from_cloud(huge, Settings().input),
        ]:
            try:
                attempt()
            except InputError as error:
                print(error)
    """
    command = [sys.executable, "-c", textwrap.dedent(script), str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ["over the limit of" in line for line in done.stdout.splitlines()] == [True] * 8
