"""From a campaign's bags and options to a job for each dive, in a folder of its own."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from savor_ros.ashore.bags.names import dive_name, named_part, without_suffix
from savor_ros.ashore.campaign.digests import bag_digest, digest, file_digest
from savor_ros.ashore.campaign.job import Job
from savor_ros.ashore.campaign.state import (
    FILE,
    DiveState,
    is_locked,
    read_state,
    write_state,
)
from savor_ros.ashore.software import code_digest
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk

INDEX, LISTING = "index.html", "campaign.json"
_FILE_PARAMETERS = "input.calibration_file", "camera.mask"
_MAX_NAME = 60  # characters, each of up to four bytes


@dataclass(frozen=True)
class Options:
    """What all the dives of a campaign share."""

    preset: str
    settings: Settings
    positions: dict[str, str]  # by flag of `savor refine`: a file, or a pattern for one a bag
    refine: list[str]  # its other flags
    crs: str | None
    route: Path | None
    export: list[str]  # its other flags
    timeout: float | None = None  # s, for each stage
    tide: Path | None = None
    transformation: str | None = None  # onto the datum of `crs`


def is_pattern(name: str) -> bool:
    return "{name}" in name or "{bag}" in name


def plan(bags: Sequence[Path], output: Path, options: Options) -> list[Job]:
    """A job for each bag. This claims their folders, so hold the lock on `output`."""
    parameters = _parameters(options.settings)
    files = {name: str(parameters[name]) for name in _FILE_PARAMETERS if parameters[name]}
    by_content = {name: file_digest(file) for name, file in files.items()}
    replay_key = digest(options.preset, parameters | by_content)
    crs = ["--crs", options.crs] if options.crs else []
    crs += ["--transformation", options.transformation] if options.transformation else []
    route = ["--route", str(options.route.resolve())] if options.route else []
    tide = ["--tide", str(options.tide.resolve())] if options.tide else []
    export_key = digest(
        options.export, crs, route and file_digest(route[1]), *map(file_digest, tide[1:])
    )
    digests: dict[str, str | None] = {}
    jobs, code = [], code_digest()
    for bag, folder in _folders(bags, output).items():
        positions = {flag: _file_of(bag, name) for flag, name in options.positions.items()}
        digests |= {name: file_digest(name) for name in positions.values() if name not in digests}
        contents = {flag: name == "none" or digests[name] for flag, name in positions.items()}
        job = Job(
            bag=str(bag),
            bag_key=bag_digest(bag),
            folder=str(folder),
            preset=options.preset,
            parameters=parameters,
            refine=[word for pair in positions.items() for word in pair] + options.refine,
            crs=crs,
            route=route,
            export=options.export + tide,
            keys={
                "replay": replay_key,
                "refine": digest(contents, options.refine, crs),
                "export": export_key,
            },
            inputs=[
                name
                for name in (str(bag), *positions.values(), *route[1:], *tide[1:], *files.values())
                if Path(name).exists()
            ],
            code=code,
            timeout=options.timeout,
        )
        jobs.append(job)
    return jobs


def dives_in(output: Path) -> dict[Path, DiveState]:
    states = {file.parent: read_state(file.parent) for file in sorted(output.glob(f"*/{FILE}"))}
    return {folder: state for folder, state in states.items() if state is not None}


def _parameters(settings: Settings) -> dict[str, object]:
    """All of them by name. Paths are made absolute, as a worker has another working directory."""
    values: dict[str, object] = {name: value for name, _, value in walk(settings)}
    for name in _FILE_PARAMETERS:
        if values[name]:
            values[name] = str(Path(str(values[name])).expanduser().resolve())
    return values


def _file_of(bag: Path, pattern: str) -> str:
    """The bag's own file. `{name}` is the dive's name, or the bag's if only that file exists."""

    def filled(name: str) -> Path:
        parts = {"{name}": name, "{bag}": without_suffix(str(bag))}
        return Path(re.sub(r"\{name\}|\{bag\}", lambda found: parts[found[0]], pattern)).resolve()

    if pattern == "none":
        return pattern
    files = filled(dive_name(bag)), filled(without_suffix(bag.name))
    return str(next(filter(Path.exists, files), files[0]))


def _folders(bags: Sequence[Path], output: Path) -> dict[Path, Path]:
    """The folder of each bag. It stays the same from run to run, even if the bag is moved."""
    states = dives_in(output)
    known = {Path(state.bag): folder for folder, state in states.items()}
    moved = {s.bag_key: f for f, s in states.items() if s.bag_key and not Path(s.bag).exists()}
    folders: dict[Path, Path] = {}
    for bag in bags:
        folder = known.get(bag)
        if folder is None:
            folder = moved.pop(bag_digest(bag) or "", None)
            if folder is None or Path(states[folder].bag) in bags or is_locked(folder):
                folder = next(output / name for name in _names(bag) if _is_free(output / name))
                folder.mkdir(exist_ok=True)
            write_state(folder, replace(states.get(folder, DiveState("")), bag=str(bag)))
        folders[bag] = folder
    return folders


def _names(bag: Path) -> Iterator[str]:
    named = named_part(bag)
    name, parent = (
        without_suffix(part).lstrip(".")[:_MAX_NAME] or "dive"
        for part in (named.name, named.parent.name)
    )
    yield name
    if len((both := f"{name}-{parent}").encode(errors="replace")) < 4 * _MAX_NAME:
        yield both
    yield from (f"{name}-{number}" for number in count(2))


def _is_free(folder: Path) -> bool:
    if folder.name in (INDEX, LISTING) or folder.is_symlink():
        return False
    return not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
