"""The pipe tracker's node and its messages. The tracking itself is tested in test/onboard/pipe."""

from dataclasses import fields

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from savor_ros.msg import PipeTrack as PipeTrackMessage
from support.commands import set_pose
from support.live import SCENARIO, dive, steps

from savor_ros.core.errors import InputError
from savor_ros.core.geometry import invert, make_pose, rotation_from_rpy, transform, yaw_of
from savor_ros.onboard.pipe.track import PipeState, PipeTrack
from savor_ros.onboard.ros.messages.draft import to_ros
from savor_ros.onboard.ros.messages.pipe import from_pipe_track, pipe_path, pipe_track
from savor_ros.onboard.ros.messages.wire import from_bytes, to_bytes
from savor_ros.onboard.sensors.messages.header import stamp_ns
from savor_ros.onboard.sensors.messages.poses import to_stamped_pose

TRACK = PipeTrack(
    1_700_000_000_123_456_789,
    PipeState.PREDICTED,
    make_pose(rotation_from_rpy((0, 0.1, 2)), (1, 2, -3)),
    np.diag([1.0, 2, 3, 4, 5, 6]),
    *(0.1, 0.2, 4.0, 0.6, 0.3, -0.02, 7.0),
    np.array([[1.0, 2, -3], [0, 3, -3], [-1, 4, -3]]),
)


@pytest.mark.parametrize("track", [TRACK, PipeTrack(5, PipeState.SEARCHING)])
def test_a_track_survives_its_message_which_holds_no_nan(track):
    message = from_bytes(PipeTrackMessage, to_bytes(pipe_track(track, "odom")))
    assert message == to_ros(pipe_track(track, "odom"))
    back = from_pipe_track(message)
    assert (back.stamp_ns, back.state) == (track.stamp_ns, track.state)
    for name in [field.name for field in fields(track)][2:]:
        np.testing.assert_allclose(getattr(back, name), getattr(track, name), atol=1e-12)


def test_the_poses_of_a_path_head_along_it():
    path = to_ros(pipe_path(TRACK, "odom"))
    assert [yaw_of(to_stamped_pose(one)) for one in path.poses] == pytest.approx([np.pi * 0.75] * 3)


@pytest.mark.parametrize(("name", "value"), [("state", "found"), ("height", np.nan)])
def test_a_garbled_track_is_refused(name, value):
    message = to_ros(pipe_track(TRACK, "odom"))
    setattr(message, name, value)
    with pytest.raises(InputError, match="correct its publisher"):
        from_pipe_track(message)


@pytest.mark.slow
def test_the_node_tracks_the_pipe_through_a_set_pose_and_searches_after_a_reset(vehicle):
    vehicle.hear(PipeTrackMessage, "pipe/track")
    vehicle.hear(PoseWithCovarianceStamped, "pipe/pose")
    vehicle.hear(Path, "pipe/path")
    command = [("/savor/set_pose", set_pose(0, (100.0, 200.0, -30.0, np.pi / 2)))]
    vehicle.advertise(command)
    vehicle.launch({"pipe.enabled": True})

    def fly(first, last):
        """The newest track, which has caught up with the newest pose."""
        for step in steps()[first:last]:
            vehicle.survey([step])
            since_ns, tracks = step[0].stamp_ns - 100_000_000, vehicle.heard["pipe/track"]
            if step is not steps()[first]:
                vehicle.until(lambda t=tracks, ns=since_ns: t and stamp_ns(t[-1].header) > ns)
        return from_pipe_track(vehicle.heard["pipe/track"][-1])

    def error(track):
        odometry = vehicle.heard["odom"][-1]
        true_pose = dive().pose_at(stamp_ns(odometry.header))
        top = transform(true_pose @ invert(to_stamped_pose(odometry)), track.odom_from_pipe[:3, 3])
        axis = dive().scene.pipe.centre(top[:1])[0]
        return np.linalg.norm(top - axis - (0, 0, SCENARIO.pipe_diameter / 2))

    track = fly(0, 18)
    assert track.state is PipeState.TRACKING and error(track) < 0.05
    vehicle.until(lambda: stamp_ns(vehicle.heard["pipe/pose"][-1].header) >= track.stamp_ns)
    (pose,) = (m for m in vehicle.heard["pipe/pose"] if stamp_ns(m.header) == track.stamp_ns)
    np.testing.assert_allclose(to_stamped_pose(pose), track.odom_from_pipe, atol=1e-9)
    vehicle.until(lambda: vehicle.heard["pipe/path"][-1].poses)
    assert pose.header.frame_id == vehicle.heard["pipe/path"][-1].header.frame_id == "odom"

    vehicle.send(command)
    track = fly(18, 23)
    assert track.odom_from_pipe[1, 3] > 190
    assert track.state is PipeState.TRACKING and error(track) < 0.05

    assert vehicle.call("reset").success
    assert fly(23, 26).state is PipeState.SEARCHING
