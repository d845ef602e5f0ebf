"""Presets and ROS parameter files, to and from `Settings`."""

import re
from array import array
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from savor_ros.core.calibration import parse_calibration
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated, walk
from savor_ros.core.transforms import parse_mount
from savor_ros.onboard.configuration.resources import resource_dir
from savor_ros.onboard.configuration.text import is_number
from savor_ros.onboard.configuration.yaml_file import read_yaml
from savor_ros.store.atomic import write_atomically

_MARKER = "ros__parameters"
NODE_NAMES = (
    "camera_preprocessor",
    "mbes_denoiser",
    "sonar_visual_odometry",
    "cloud_accumulator",
    "navigation",
    "sonar_structure",
    "pipe_tracker",
    "pipe_follower",
    "autopilot",
)
_ROS_OWN = re.compile(r"use_sim_time|start_type_description_service|qos_overrides\..*")
_DEFAULTS = {name: value for name, _, value in walk(Settings())}
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def preset_names() -> list[str]:
    return sorted(path.stem for path in resource_dir("config").glob("*.yaml"))


def load_settings(
    preset: str = "default",
    params_file: Path | str | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Settings:
    """The preset, then the file over it, then the overrides over both."""
    if preset not in preset_names():
        raise InputError(
            f"there is no preset '{preset}'; choose one of {', '.join(preset_names())}, "
            "or pass a file of your own as --params"
        )
    values = read_parameters(resource_dir("config") / f"{preset}.yaml")
    if params_file is not None:
        values |= read_parameters(Path(params_file))
    return _checked(values | dict(overrides or {}))


def read_parameters(path: Path) -> dict[str, object]:
    """The dotted names that a file sets for this product's nodes, in any one namespace."""
    document = read_yaml(path, "parameter file")
    try:
        values = _merged(_blocks(document))
        _checked(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    calibration = values.get("input.calibration_file")
    if calibration and (beside := path.parent / str(calibration)).is_file():
        values["input.calibration_file"] = str(beside.resolve())
    return values


def is_ros_own(name: str) -> bool:
    """Whether this is a parameter that ROS gives every node."""
    return bool(_ROS_OWN.fullmatch(name))


def settings_from_ros(given: Mapping[str, object]) -> Settings:
    """From the parameters that ROS gave a node."""
    return _checked({n: _as_declared(n, v) for n, v in given.items() if not is_ros_own(n)})


def write_parameters(path: Path, settings: Settings) -> None:
    values = {name: value for name, _, value in walk(settings)}
    write_atomically(path, yaml.safe_dump({"/**": {_MARKER: values}}, sort_keys=False))


def parse_value(name: str, text: str) -> object:
    """A value typed on the command line, in the type that its parameter has."""
    if isinstance(_DEFAULTS.get(name), str):
        return text
    return float(text) if is_number(text) else _SWITCHES.get(text.lower(), text)


def _checked(values: Mapping[str, object]) -> Settings:
    settings = updated(Settings(), values)
    for name, _, value in walk(settings):
        if name.endswith("_frame") and value == "":
            raise InputError(f"parameter '{name}' is empty; name a frame, or remove the line")
        if name.endswith("_mount") and value:
            parse_mount(name, str(value))
    if settings.input.camera_calibration:
        parse_calibration(settings.input.camera_calibration)
    return settings


def _blocks(document: Any) -> dict[str, dict[str, object]]:
    """The values under each node name or wildcard that can mean one of this product's nodes."""
    if not isinstance(document, dict):
        raise InputError(f"it holds no parameters; start it with `/**:` and `{_MARKER}:`")
    leaves = list(_leaves(document, ()))
    if not any(_MARKER in keys for keys, _ in leaves):  # bare values, with no node above them
        leaves = [(("**", _MARKER, *keys), value) for keys, value in leaves]
    blocks: dict[str, dict[str, object]] = {}
    for keys, value in leaves:
        if _MARKER not in keys or re.fullmatch(r"ros_*param\w*", keys[-1]):
            if keys[-1] == _MARKER and value is None:
                continue
            raise InputError(f"'{'.'.join(keys):.80}' is not under `{_MARKER}`; check its indent")
        place = keys.index(_MARKER)
        node, name = "/".join(key.strip("/") for key in keys[:place]), ".".join(keys[place + 1 :])
        if re.search(r"ros_*param", name):
            raise InputError(f"write `{_MARKER}` with two underscores, directly under a node name")
        block = blocks.setdefault(node or "**", {})
        is_empty_section = value is None and any(n.startswith(f"{name}.") for n in _DEFAULTS)
        if not is_ros_own(name) and not is_empty_section:
            block[name] = _as_declared(name, value)
    ours = {node: values for node, values in blocks.items() if _is_ours(node, values)}
    if blocks and not ours:
        raise InputError(
            f"it names only the nodes {', '.join(blocks):.200}; put the parameters under `/**`, "
            f"or under one of {', '.join(NODE_NAMES)}"
        )
    return ours


def _is_ours(node: str, values: dict[str, object]) -> bool:
    leaf = node.rpartition("/")[2]
    if leaf in ("*", "**", *NODE_NAMES):
        return True
    if sectioned := [name for name in values if "." in name and name in _DEFAULTS]:
        raise InputError(
            f"'{sectioned[0]}' is set for '{node:.80}', which is no node of savor_ros; "
            f"put it under `/**`, or under one of {', '.join(NODE_NAMES)}"
        )
    return False


def _leaves(tree: dict[Any, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        keys = (*above, str(key).strip())
        if isinstance(value, dict):
            yield from _leaves(value, keys)
        else:
            yield keys, value


def _as_declared(name: str, value: object) -> object:
    """Undo YAML's own readings of what is declared as text: `off`, nothing, a list of numbers."""
    if not isinstance(_DEFAULTS.get(name), str):
        return value
    if name.endswith(("_mount", "_calibration")) and isinstance(value, list | array):
        return " ".join(map(str, value))
    return "off" if value is False else "" if value is None else value


def _merged(blocks: dict[str, dict[str, object]]) -> dict[str, object]:
    """One value for each name: a named node or namespace overrides a wildcard."""
    merged: dict[str, tuple[int, str, object]] = {}
    for node in sorted(blocks, key=_precision):
        for name, value in blocks[node].items():
            precision, other, earlier = merged.get(name, (-1, "", None))
            if precision == _precision(node) and earlier != value:
                raise InputError(
                    f"'{name}' is {earlier!r:.40} for /{other} but {value!r:.40} for /{node}; "
                    "give it one value, and each vehicle a file of its own"
                )
            merged[name] = _precision(node), node, value
    return {name: value for name, (_, _, value) in merged.items()}


def _precision(node: str) -> int:
    namespace, _, leaf = node.rpartition("/")
    return 2 * (leaf in NODE_NAMES) + bool(namespace.strip("*/"))
