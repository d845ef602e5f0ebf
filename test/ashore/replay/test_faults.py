"""What cannot be replayed gives exit code 2, with its cause and its fix."""

import errno
import shlex
import subprocess
import sys

import numpy as np
import pytest
from support import recordings
from support.recordings import IMAGE, INFO, MBES, TF, altered, clean, links, without

from savor_ros.cli.main import main
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy
from savor_ros.core.transforms import BODY_FROM_OPTICAL
from savor_ros.onboard.ros.messages import outgoing

pytestmark = pytest.mark.slow

SECOND = 10**9


def mount(name):
    return recordings.dive().rig.mounts[name]


def with_tf(**changes):
    return altered(TF, lambda entry: entry._replace(draft=links(**changes)))


def twice(topic, name):
    return [*clean(), *(entry._replace(topic=name) for entry in clean() if entry.topic == topic)]


def body_frame_stamped(entries=None):
    body = mount("camera") @ invert(BODY_FROM_OPTICAL)
    link = outgoing.tf([outgoing.transform(1, "base_link", "camera_link", body)])
    entries = altered(IMAGE, lambda entry: entry.stamped(frame_id="camera_link"), entries)
    return [*entries, entries[0]._replace(draft=link)]


def converted_with_two_clocks(seconds):
    def moved(entry):
        return entry.stamped(entry.stamp_ns + seconds * SECOND)._replace(
            arrival_ns=entry.arrival_ns + seconds * SECOND
        )

    return altered(MBES, moved)


FAULTS = {
    "no camera": (lambda: without(IMAGE), ["no camera topic", "--image-topic"]),
    "no sonar": (lambda: without(MBES), ["no multibeam or altimeter topic", "--preset"]),
    "no calibration": (lambda: without(INFO), ["no camera calibration topic", "--calibration"]),
    "no TF": (lambda: without(TF), ["TF has no frames at all", "input.camera_mount"]),
    "no sonar mount": (
        lambda: with_tf(mbes=None),
        ["no transform from 'base_link' to 'mbes'", "frames base_link, camera_optical"],
    ),
    "two sonars": (
        lambda: twice(MBES, "/aft"),
        ["several topics", "--mbes-topic", "/aft or /mbes"],
    ),
    "empty frame": (
        lambda: altered(MBES, lambda entry: entry.stamped(frame_id="")),
        ["/mbes", "empty frame id", "input.mbes_mount"],
    ),
    "optical twin": (body_frame_stamped, ["'camera_link' is not optical", "'camera_optical' is"]),
    "not optical": (
        lambda: body_frame_stamped(with_tf(camera=None)),
        ["'camera_link' is not optical", "along its x axis"],
    ),
    "zero calibration": (
        lambda: altered(INFO, lambda entry: entry.changed(k=np.zeros(9))),
        [INFO, "all zero", "calibrate"],
    ),
    "unknown model": (
        lambda: altered(INFO, lambda entry: entry.changed(distortion_model="double_sphere")),
        ["'double_sphere' is not supported"],
    ),
    "other shape": (
        lambda: altered(INFO, lambda entry: entry.changed(height=240)),
        ["for 320×240 but the images are 320×200"],
    ),
    "zero stamps": (
        lambda: altered(IMAGE, lambda entry: entry.stamped(0)),
        [IMAGE, "stamps of zero"],
    ),
    "two clocks": (
        lambda: altered(MBES, lambda entry: entry.stamped(entry.stamp_ns - 2 * SECOND)),
        ["different clocks", "s behind", "input.range_time_offset"],
    ),
    "two clocks, converted": (
        lambda: converted_with_two_clocks(900),
        ["different clocks", "s ahead of"],
    ),
    "two near clocks, converted": (
        lambda: converted_with_two_clocks(-2),
        ["different clocks", "s behind"],
    ),
    "sonar looks up": (
        lambda: with_tf(mbes=mount("mbes") @ make_pose(rotation_from_rpy((np.pi, 0, 0)))),
        ["never in the camera's view", "looks along (0, 0, -1)"],
    ),
    "video": (
        lambda: altered(IMAGE, lambda entry: entry.changed(format="vp9", data=b"\0\0\0\1gB")),
        [IMAGE, "'vp9' holds neither JPEG nor PNG"],
    ),
    "stuck stamps": (
        lambda: altered(MBES, lambda entry: entry.stamped(SECOND)) * 2,
        [MBES, "over the limit of 5000 Hz"],
    ),
    "nothing": (list, ["holds no messages"]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_before_anything_is_written(fault, tmp_path, capsys):
    entries, words = FAULTS[fault]
    bag = recordings.write_bag(tmp_path / "bag", entries())
    assert main(["replay", str(bag), "-o", str(tmp_path / "out")]) == 2
    message = capsys.readouterr().err
    assert [word for word in words if word not in message] == [], message
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return recordings.write_bag(tmp_path_factory.mktemp("clean") / "bag", clean())


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--params none.yaml", "cannot read the parameter file none.yaml"),
        ("--calibration none.yaml", "cannot read the calibration file none.yaml"),
        ("--truth none.tum", "a TUM file that exists"),
        ("--truth old.tum", "runs from 1.0 to 2.0 s"),
        ("--truth /mbes", "which is no pose"),
        ("--preset fast", "no preset 'fast'"),
        ("--set camera.rat=5", "did you mean 'camera.rate'"),
        ("--set camera.rate", "NAME=VALUE"),
        ("--set input.mbes_mount=1,2,3", "six numbers"),
        ("--mbes-topic /sonar", "set --mbes-topic to /mbes"),
        ("--image-topic /mbes", "which is no camera"),
        ("-o old.tum", "cannot write to old.tum: it is a file"),
    ],
)
def test_a_wrong_flag_is_named(flags, words, bag, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.tum").write_text("1 0 0 0 0 0 0 1\n2 1 0 0 0 0 0 1\n")
    assert main(["replay", str(bag), "-o", "out", *flags.split()]) == 2
    assert words in capsys.readouterr().err


def test_a_missing_bag_is_named(tmp_path, capsys):
    assert main(["inspect", str(tmp_path / "none")]) == 2
    assert "there is no bag at" in capsys.readouterr().err


def test_an_interrupt_gives_no_traceback(bag, capsys, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("savor_ros.onboard.odometry.odometer.Odometer.step", interrupt)
    assert main(["replay", str(bag), "-o", str(bag.parent / "out")]) == 130
    assert capsys.readouterr().err.endswith("savor: interrupted\n")


def test_a_full_disk_stops_the_replay(bag, tmp_path, capsys, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    assert main(["replay", str(bag), "-o", str(tmp_path)]) == 2
    assert "No space left on device" in capsys.readouterr().err


def test_a_full_output_gives_no_traceback(bag):
    command = f"{shlex.quote(sys.executable)} -m savor_ros.cli inspect {bag} > /dev/full"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("savor: cannot use the output: No space left")
    assert done.stderr.count("\n") == 1


def test_inspect_prints_a_command_that_works(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pings = [entry for entry in clean() if entry.topic == MBES]
    unmounted = [entry.stamped(frame_id="aft")._replace(topic="/aft") for entry in pings]
    entries = [*without(MBES), *pings[:20], *pings[35:], *unmounted]
    assert main(["inspect", str(recordings.write_bag(tmp_path / "my dive", entries))]) == 0
    text = capsys.readouterr().out
    row = next(line for line in text.splitlines() if line.split()[:1] == [MBES])
    assert "16.0 Hz  1, longest 1.00 s" in row
    assert "\n  base_link\n    camera_optical " in text
    assert "crosses the camera's view" in text
    command = shlex.split(text.partition("To replay it\n")[2].splitlines()[0])
    assert command[-2:] == ["--mbes-topic", MBES]
    assert main(command[1:]) == 0


def test_inspect_says_what_is_missing(tmp_path, capsys):
    assert main(["inspect", str(recordings.write_bag(tmp_path / "bag", without(INFO)))]) == 0
    text = capsys.readouterr().out
    assert "no camera calibration topic" in text
    assert "savor replay" not in text


def test_inspect_does_not_suggest_writing_into_the_folder_of_the_bag(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dive").mkdir()
    recordings.write_bag(tmp_path / "dive" / "bag", clean()[:30])
    assert main(["inspect", "dive/bag"]) == 0
    assert "savor replay dive/bag -o out\n" in capsys.readouterr().out
