"""The offline speed table of `benchmarks.estimator`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.dives import recorded
from benchmarks.tables import print_table
from savor_ros.ashore.replay.replay import Replay, replay
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.simulation.scenario import Scenario

_DIVE = Scenario(length=42, camera_rate=20)
_RUNS: dict[str, tuple[str, dict[str, float]]] = {
    "`default`": ("default", {}),
    "`default` at 20 Hz": ("default", {"camera.rate": 20.0}),
    "`paper`": ("paper", {}),
}


def print_speed() -> None:
    bag = recorded(_DIVE) / "bag"
    runs = []
    for preset, overrides in _RUNS.values():
        with TemporaryDirectory() as output:
            runs.append(replay(bag, load_settings(preset, overrides=overrides), Path(output)))

    def each_pose(run: Replay, stages: list[str]) -> float:
        return 1e3 * sum(run.cpu_seconds.get(stage, 0.0) for stage in stages) / len(run.estimates)

    stages = list(runs[0].cpu_seconds)
    # Pings and the map cost the same a second at any pose rate, which would flatter a fast one.
    own = [stage for stage in stages if stage in ("decoding", "preprocessing", "odometry")]
    rows = [
        ("Poses a second", *(len(run.estimates) / run.duration for run in runs)),
        *((f"{stage}, ms a pose", *(each_pose(run, [stage]) for run in runs)) for stage in stages),
        ("Image to pose, ms", *(each_pose(run, own) for run in runs)),
        ("The same, over `paper`'s", *(each_pose(r, own) / each_pose(runs[-1], own) for r in runs)),
        ("Times real time, cloud included", *(run.duration / run.wall_seconds for run in runs)),
    ]
    print_table("CPU time of an offline replay (simulated, 1936×1216 at 20 Hz)", ("", *_RUNS), rows)
