"""Camera calibrations saved by ROS's `camera_calibration`, by Kalibr, or from a CameraInfo."""

from pathlib import Path
from typing import Any

from savor_ros.core.calibration import make_calibration, parse_calibration
from savor_ros.core.camera import Calibration
from savor_ros.core.errors import InputError
from savor_ros.core.settings.inputs import InputSettings
from savor_ros.onboard.configuration.text import is_number
from savor_ros.onboard.configuration.yaml_file import read_yaml


def given_calibration(settings: InputSettings, image_topic: str) -> Calibration | None:
    """What the parameters give in place of CameraInfo: the file, or else the text."""
    if settings.calibration_file:
        path = Path(settings.calibration_file).expanduser()
        return read_calibration(path, settings.calibration_camera, image_topic)
    return parse_calibration(settings.camera_calibration) if settings.camera_calibration else None


def read_calibration(path: Path, camera: str = "", image_topic: str = "") -> Calibration:
    """In a Kalibr chain, take `camera`, or else the one of `image_topic`, or else the only one."""
    document = read_yaml(path, "calibration file")
    entries = _lowered(document)
    chain = {
        name: _lowered(entry) for name, entry in entries.items() if "intrinsics" in _lowered(entry)
    }
    try:
        if chain:
            return _from_kalibr(chain[_choose(chain, camera, image_topic)])
        if "camera_matrix" in entries:
            keys = "image_width", "image_height", "camera_matrix", "distortion_coefficients"
            return _from_ros(entries, *keys)
        if "k" in entries:
            return _from_ros(entries, "width", "height", "k", "d")
        raise InputError(
            "it has neither ROS's `camera_matrix` nor Kalibr's `intrinsics`; "
            "give the YAML file that one of them wrote"
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _from_ros(entries: dict[str, Any], width: str, height: str, k: str, d: str) -> Calibration:
    size = int(*_numbers(entries, width, 1)), int(*_numbers(entries, height, 1))
    model = str(entries.get("distortion_model", "plumb_bob") or "")  # ROS's own default
    return make_calibration(size, _numbers(entries, k, 9), model, _numbers(entries, d))


def _from_kalibr(entries: dict[str, Any]) -> Calibration:
    projection = str(entries.get("camera_model", "pinhole"))
    if projection.strip().lower() != "pinhole":
        raise InputError(
            f"the camera model '{projection:.40}' is not supported; calibrate the camera as "
            "pinhole-radtan or pinhole-equi"
        )
    fx, fy, cx, cy = _numbers(entries, "intrinsics", 4)
    width, height = map(int, _numbers(entries, "resolution", 2))
    return make_calibration(
        (width, height),
        (fx, 0, cx, 0, fy, cy, 0, 0, 1),
        str(entries.get("distortion_model") or ""),
        _numbers(entries, "distortion_coeffs"),
    )


def _choose(chain: dict[str, dict[str, Any]], camera: str, image_topic: str) -> str:
    topic = image_topic.removesuffix("/compressed").strip("/")
    by_topic = [
        name
        for name, entry in chain.items()
        if topic and str(entry.get("rostopic")).removesuffix("/compressed").strip("/") == topic
    ]
    names = [camera.lower()] if camera else by_topic or list(chain)
    if len(names) > 1 or names[0] not in chain:
        raise InputError(
            f"it holds the cameras {', '.join(chain)}; set `input.calibration_camera` to one"
        )
    return names[0]


def _lowered(entries: Any) -> dict[str, Any]:
    items = entries.items() if isinstance(entries, dict) else ()
    return {str(key).strip().lower(): value for key, value in items}


def _numbers(entries: dict[str, Any], key: str, count: int | None = None) -> list[float]:
    if key not in entries:
        raise InputError(f"`{key}` is missing; add it, or give the file as the calibrator wrote it")
    value = entries[key]
    value = _lowered(value).get("data", value)
    rows = value if isinstance(value, list) else [] if value is None else [value]
    cells = [str(cell) for row in rows for cell in (row if isinstance(row, list) else [row])]
    is_valid = all(is_number(cell) and abs(float(cell)) < 1e12 for cell in cells)
    if not is_valid or count not in (None, len(cells)):
        wanted = "a number" if count == 1 else f"a list of {count or 'only'} numbers"
        raise InputError(f"`{key}` is {value!r:.80}; make it {wanted}")
    return [float(cell) for cell in cells]
