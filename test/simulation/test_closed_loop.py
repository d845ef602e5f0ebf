"""The real odometry, tracker and follower steer the simulated vehicle."""

from dataclasses import replace

import pytest

from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.pipe.track import PipeState
from savor_ros.simulation.lockstep import OnboardStack, fly
from savor_ros.simulation.scenario import Scenario
from savor_ros.simulation.trial import FollowingTrial, random_route

SENSORS = Scenario(altitude=4, width=320, height=200, camera_rate=2.5, ping_rate=10, beams=128)


@pytest.mark.slow
def test_a_short_route_is_followed_over_a_crossing_and_through_a_burial():
    scenario = replace(random_route(3, replace(SENSORS, length=27)), second_pipe_at=3.0)
    settings = updated(Settings(), {"follower.speed": 0.7, "follower.search_time": 20.0})
    trial = FollowingTrial(scenario, settings.follower)
    stack = OnboardStack(settings, trial.dive.rig)
    tracks = [stack.track for _ in fly(trial, stack) if stack.track]
    assert max(track.unseen for track in tracks) > 9 and tracks[-1].state is PipeState.TRACKING
    assert trial.has_arrived and trial.score().rms < 0.3 and trial.score().clearance > 2
