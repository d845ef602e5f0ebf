"""Takes one dive through the stages that it still needs. Each is a `savor` command."""

import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from savor_ros.ashore.campaign.digests import file_digest
from savor_ros.ashore.campaign.state import (
    STAGES,
    DiveState,
    StageOutcome,
    locked,
    read_state,
    write_state,
)
from savor_ros.ashore.deliverables.review_files import edited_reviews
from savor_ros.ashore.software import code_digest
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import updated
from savor_ros.onboard.configuration.parameters import write_parameters
from savor_ros.store import formats
from savor_ros.store.summary import read_summary

PARAMETERS = "parameters.yaml"
_STAGING = ".replay"
_REFINEMENTS = "tiles/*/refinement.npz"
_REPLAYED = "landmarks.csv", "pipe_track.csv", "tiles"  # made by a replay, and by no export
_EXPORT_JOBS = "2"  # as many processes as a replay has
_BAD_INPUT = 2
_MAX_CAUSE = 2000  # characters


@dataclass(frozen=True)
class Job:
    """One dive's work, as plain data with absolute paths."""

    bag: str
    bag_key: str | None  # None if there is no such bag
    folder: str
    preset: str
    parameters: dict[str, object]  # all of them, so a file that is edited meanwhile changes none
    refine: list[str]  # this and the next three hold flags for the commands
    crs: list[str]
    route: list[str]
    export: list[str]
    keys: dict[str, str]  # by stage: a digest of its settings and files, but for the bag
    inputs: list[str]  # the files that a worker must see
    code: str = ""  # the digest of the client's savor_ros, which the worker's must equal
    timeout: float | None = None  # s, after which a stage is killed


def work(job: Job) -> None:
    """Run the stages that are not current. It first waits for any other writer of the folder."""
    folder = Path(job.folder)
    if why := other_code(job.code):
        raise InputError(f"the worker {why}")
    if unseen := [name for name in (job.folder, *job.inputs) if not Path(name).exists()]:
        raise InputError(f"the worker does not see {unseen[0]}; share it under the same path")
    with locked(folder, wait=True) as lock:
        _Dive(job, read_state(folder) or DiveState(job.bag), lock).bring_up_to_date()


def other_code(code: str) -> str | None:
    """What to say if the savor_ros of this process is not the one with this digest."""
    if (own := code_digest()) == code:
        return None
    return (
        f"has another version of savor_ros (its code is {own}, and this command's is {code}); "
        "install the same one, and run the command again"
    )


def is_up_to_date(job: Job) -> bool:
    state = read_state(Path(job.folder)) or DiveState(job.bag)
    return all(_is_current(job, state, stage) for stage in STAGES)


def _is_current(job: Job, state: DiveState, stage: str) -> bool:
    """Whether a stage's results still hold. A failed stage is always tried again."""
    outcome = state.stages.get(stage)
    if outcome is None or outcome.status == "failed" or outcome.key != _key(job, stage):
        return False
    is_archived = not Path(job.bag).exists()
    if stage == "replay" and job.bag_key != state.bag_key and not is_archived:
        return False
    return all(Path(job.folder, name).exists() for name in outcome.files)


def _key(job: Job, stage: str) -> str:
    """The digest of a stage's inputs. An export's includes the refinement and the reviews."""
    folder = Path(job.folder)
    found = [*folder.glob(_REFINEMENTS), *edited_reviews(folder)] if stage == "export" else []
    return " ".join([job.keys[stage], *(str(file_digest(str(path))) for path in found)])


class _Dive:
    """The stages of one job, run while the lock on its folder is held."""

    def __init__(self, job: Job, state: DiveState, lock: int) -> None:
        self._job, self._state, self._lock = job, state, lock
        self._folder = Path(job.folder)
        self._earlier = dict(state.stages)

    def bring_up_to_date(self) -> None:
        for stage, run in zip(STAGES, (self._replay, self._refine, self._export), strict=True):
            if not _is_current(self._job, self._state, stage):
                # Forgotten first, so that a crash leaves nothing that passes for done.
                later = STAGES[STAGES.index(stage) :]
                self._state.stages = {n: o for n, o in self._state.stages.items() if n not in later}
                write_state(self._folder, self._state)
                (self._folder / f"{stage}.log").unlink(missing_ok=True)
                outcome = self._state.stages[stage] = run()
                if outcome == self._earlier.get(stage) and outcome.status == "failed":
                    self._state.stages = dict(self._earlier)  # nothing has changed
                else:
                    self._earlier = dict(self._state.stages)
                write_state(self._folder, self._state)
            if "tiles" not in self._state.stages["replay"].files:
                return  # it failed, or the bag gives only a sonar's landmarks

    def _replay(self) -> StageOutcome:
        """Replay into a staging folder, so that earlier results stay if the replay fails."""
        job, staging = self._job, self._folder / _STAGING
        _remove(staging)
        staging.mkdir()
        write_parameters(staging / PARAMETERS, updated(Settings(), job.parameters))
        flags = ["--preset", job.preset, "--params", str(staging / PARAMETERS)]
        code, cause = self._savor("replay", job.bag, "-o", str(staging), *flags)
        if code:
            _remove(staging)
            return StageOutcome(_key(job, "replay"), "failed", cause)
        self._remove_products()
        for name in _REPLAYED:
            _remove(self._folder / name)
        made = [path.replace(self._folder / path.name).name for path in [*staging.iterdir()]]
        staging.rmdir()
        self._state.bag_key = job.bag_key
        return StageOutcome(_key(job, "replay"), "done", "", [n for n in _REPLAYED if n in made])

    def _refine(self) -> StageOutcome:
        key = _key(self._job, "refine")
        code, cause = self._savor("refine", self._job.folder, *self._job.refine, *self._job.crs)
        found = [*self._folder.glob(_REFINEMENTS)]
        if not code:
            return StageOutcome(
                key, "done", "", [str(path.relative_to(self._folder)) for path in found]
            )
        # A refinement that has appeared since an earlier failure is the user's own, and stays.
        # Any other was made from outdated inputs.
        if "refine" not in self._earlier or self._earlier["refine"].status != "failed":
            for path in found:
                path.unlink()
        return StageOutcome(key, "failed", cause)

    def _export(self) -> StageOutcome:
        job = self._job
        self._remove_products()
        write_state(self._folder, self._state)
        # A refinement has its CRS already, and a dive that nothing has placed can have none.
        needs_crs = not any(self._folder.glob(_REFINEMENTS)) and _has_origin(self._folder)
        flags = [job.folder, "--jobs", _EXPORT_JOBS, *job.export, *(job.crs if needs_crs else ())]
        code, cause = self._savor("export", *flags, *job.route)
        status = "done"
        if code == _BAD_INPUT and job.route and not self._savor("export", *flags)[0]:
            status = "partial"
        elif code:
            return StageOutcome(_key(job, "export"), "failed", cause)
        self._state.products = read_summary(self._folder).get("files", [])
        return StageOutcome(_key(job, "export"), status, cause, self._state.products)

    def _remove_products(self) -> None:
        """Remove the last export's files, or an old listing could pass for a new one."""
        for path in [*self._folder.iterdir()]:
            if path.name in self._state.products:
                _remove(path)
        self._state.products = []

    def _savor(self, stage: str, *words: str) -> tuple[int, str]:
        """The command's exit code, and the cause if it failed."""
        command = [sys.executable, "-m", "savor_ros.cli", stage, *words]
        with (self._folder / f"{stage}.log").open("a+b") as log:
            start = log.tell()
            try:
                code = subprocess.call(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[self._lock],
                    timeout=self._job.timeout,
                )
            except subprocess.TimeoutExpired:
                late = f"it was stopped after {self._job.timeout:g} s"
                return -signal.SIGKILL, f"{late}; see {stage}.log for a hang, or raise --timeout"
            log.seek(start)
            return code, cause_of(code, log.read().decode(errors="replace"))


def cause_of(code: int, output: str) -> str:
    """Why a process ended as it did. Empty if it succeeded."""
    if code == -signal.SIGKILL:
        return "its process was killed, as when memory runs out; run fewer dives at once"
    if code < 0:
        return f"its process crashed ({signal.strsignal(-code)})"
    _, found, told = f"\n{output}".rpartition("\nsavor: ")
    last = output.strip().rpartition("\n")[2]
    cause = told.strip() if found else f"its process ended with code {code}: {last}"
    return cause[:_MAX_CAUSE] if code else ""


def _has_origin(folder: Path) -> bool:
    """Whether fixes in the bag placed the dive on the Earth during its replay."""
    try:
        placement = formats.read_placement(formats.segments(folder)[-1])
    except (IndexError, formats.DamageError):
        return False
    return placement is not None and placement.origin is not None


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
