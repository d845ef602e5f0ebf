"""Runs SVO on a bag's JPEGs, in a process of its own, for `benchmarks.svo`.

python -m benchmarks.svo_peer BAG WIDTH RESULT
"""

import json
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np
import svo_cpp

from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.replay.plan import plan_replay
from savor_ros.ashore.replay.stopwatch import Stopwatch
from savor_ros.core.camera import Calibration
from savor_ros.core.geometry import Array
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.onboard.sensors.messages.header import stamp_ns

# With its own defaults it loses the textured dive halfway. These hold it, at the same cost.
_CONFIG = {"max_fts": 180, "quality_min_fts": 30, "quality_max_drop_fts": 100, "max_n_kfs": 10}
_ALIGNMENT = 16  # px; its pyramid is vectorised only for such sizes
_PATIENCE = 3  # frames of relocalising, after which the ground of its map is left behind


def _run(calibration: Calibration, width: int, jpegs: list[tuple[float, Array]]) -> dict:
    """CPU seconds, and for each map that it starts, the times and the camera's positions."""
    pinhole = calibration.pinhole
    height = round(pinhole.height * width / pinhole.width / _ALIGNMENT) * _ALIGNMENT
    focal, centre = pinhole.fx * width / pinhole.width, ((width - 1) / 2, (height - 1) / 2)
    matrix = np.array([[focal, 0, centre[0]], [0, focal, centre[1]], [0, 0, 1]])
    lens = pinhole.matrix, np.array(calibration.distortion)
    maps = cv2.initUndistortRectifyMap(*lens, np.eye(3), matrix, (width, height), cv2.CV_16SC2)
    clahe = cv2.createCLAHE(2.0, (8, 8))
    svo_cpp.set_svo_config(_CONFIG)
    svo = svo_cpp.SVO(svo_cpp.PinholeCamera(width, height, focal, focal, *centre))

    tracks: list[list[list[float]]] = []
    stopwatch, lost, before = Stopwatch(), 0, _other_threads_seconds()
    for seconds, jpeg in jpegs:
        with stopwatch.stage("main"):
            grey = cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)
            assert grey is not None
            image = clahe.apply(cv2.remap(grey, maps[0], maps[1], cv2.INTER_LINEAR))
            if lost >= _PATIENCE or svo.stage() == svo_cpp.Stage.PAUSED:
                svo.start()
                tracks.append([])
            svo.addImage(image, seconds)
        lost = lost + 1 if svo.stage() == svo_cpp.Stage.RELOCALIZING else 0
        if svo.stage() == svo_cpp.Stage.DEFAULT_FRAME:
            tracks[-1].append([seconds, *svo.lastFrame().T_f_w.inverse().translation()])
        # Its depth filter would drop frames that came faster than a camera's.
        while "R" in _other_threads_states():
            time.sleep(0.002)
    cpu = stopwatch.seconds["main"] + _other_threads_seconds() - before
    return {"cpu_seconds": cpu, "frames": len(jpegs), "tracks": tracks}


def _other_threads_seconds() -> float:
    return time.process_time() - time.thread_time()


def _other_threads_states() -> Iterator[str]:
    for task in Path("/proc/self/task").iterdir():
        if int(task.name) != threading.get_native_id():
            yield (task / "stat").read_text().rpartition(")")[2].split()[0]


def main() -> None:
    path, width, result = sys.argv[1:]
    with Bag(Path(path)) as bag:
        survey = plan_replay(bag, load_settings())
        images = (image for _, _, image in bag.messages([survey.topics["image"]]))
        jpegs = [(stamp_ns(image.header) / 1e9, image.data.copy()) for image in images]
    assert survey.calibration is not None
    Path(result).write_text(json.dumps(_run(survey.calibration, int(width), jpegs)))


if __name__ == "__main__":
    main()
