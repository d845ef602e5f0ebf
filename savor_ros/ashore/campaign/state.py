"""The file batch.json, which records what has been done for a dive, and the lock on a folder."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from savor_ros.core.errors import InputError
from savor_ros.store.atomic import write_atomically

VERSION = 1
FILE = "batch.json"
LOCK = ".lock"
STAGES = "replay", "refine", "export"


@dataclass(frozen=True)
class StageOutcome:
    """How one stage ended."""

    key: str  # a digest of its inputs and settings
    status: str  # done; partial, if some of what was asked for is missing; or failed
    cause: str = ""  # of all but `done`
    files: list[str] = field(default_factory=list)  # what it made, below the dive's folder


@dataclass
class DiveState:
    bag: str
    bag_key: str | None = None  # of the bag's files, as they were last replayed
    stages: dict[str, StageOutcome] = field(default_factory=dict)
    products: list[str] = field(default_factory=list)  # of the last export, until they are removed


def read_state(folder: Path) -> DiveState | None:
    """The state of the dive in this folder, or None if the file is absent or damaged."""
    try:
        told = json.loads((folder / FILE).read_bytes())
        if told["version"] > VERSION:
            raise InputError(
                f"{folder / FILE} is of version {told['version']}, and this savor reads "
                f"{VERSION}; update savor, or choose another directory"
            )
        stages = {name: StageOutcome(**outcome) for name, outcome in told["stages"].items()}
        return DiveState(
            os.fspath(told["bag"]), told["bag_key"], stages, [*map(str, told["products"])]
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def write_state(folder: Path, state: DiveState) -> None:
    told = {"format": "savor batch", "version": VERSION, **asdict(state)}
    write_atomically(folder / FILE, json.dumps(told, indent=1) + "\n")


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[int]:
    """Lock a folder, and give the lock's file descriptor.

    The lock holds until every process that inherits the descriptor has ended. Without `wait`, a
    lock that is taken raises BlockingIOError.
    """
    lock = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            raise
        except OSError as error:
            raise InputError(
                f"cannot lock {folder}: {error.strerror}; choose a file system that has locks"
            ) from error
        yield lock
    finally:
        os.close(lock)


def is_locked(folder: Path) -> bool:
    try:
        with locked(folder):
            return False
    except BlockingIOError:
        return True
