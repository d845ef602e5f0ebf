"""Which stages a campaign runs again, with stand-ins for the three commands."""

import json
import os
import re
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest

from savor_ros.ashore.bags import names
from savor_ros.ashore.campaign import job, worker
from savor_ros.ashore.campaign.state import is_locked, locked
from savor_ros.ashore.deliverables.review_files import renew_starter
from savor_ros.ashore.software import code_digest
from savor_ros.cli import batch
from savor_ros.cli.main import main
from savor_ros.core.geodesy import GeoOrigin
from savor_ros.core.positioning.fixes import DivePlacement
from savor_ros.store import formats

ALL = ["replay", "refine", "export"]
FIXES = "time,easting,northing,depth\n1,500000,6400000,90\n"
RUN_COMMAND = job._Dive._savor


class Campaign:
    """In the working directory. `failing` names stages and flags that are refused."""

    def __init__(self):
        self.failing, self.interrupted, self.commands = set(), None, []

    def __call__(self, *flags, bags=("day1/dive",)):
        self.commands = []
        self.code = main(["batch", *bags, "-o", "out", *flags])
        return [command[0] for command in self.commands]

    @property
    def dives(self):
        listed = json.loads(Path("out/campaign.json").read_bytes())["dives"]
        return {dive["name"]: dive for dive in listed}

    def savor(self, stage, *words):
        self.commands.append([stage, *words])
        if stage == self.interrupted:
            raise KeyboardInterrupt
        if self.failing & {stage, *words} or not Path(words[0]).exists():
            return 2, "a <cause>"
        folder = Path(words[2] if stage == "replay" else words[0])
        (folder / "tiles/segment-001").mkdir(parents=True, exist_ok=stage != "replay")
        if stage == "refine":
            (folder / "tiles/segment-001/refinement.npz").write_text(str(words))
        files = ["summary.json", *["five_point.csv"] * ("--route" in words)]
        summary = {"grade": "good", "files": files, "origin": any(folder.glob("**/refinement.npz"))}
        for name in files:
            (folder / name).write_text(json.dumps(summary))
        return 0, ""


@pytest.fixture
def run(tmp_path, monkeypatch):
    campaign = Campaign()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(job._Dive, "_savor", campaign.savor)
    monkeypatch.setattr(batch, "missing", lambda _: None)
    monkeypatch.setattr(batch, "connected", lambda *_: nullcontext())
    monkeypatch.setattr(batch, "check_workers", lambda *_: None)
    monkeypatch.setattr(batch, "run_jobs", lambda _, js, __: ((j, job.work(j) or "") for j in js))
    for day in ("day1", "day2"):
        Path(day, "dive").mkdir(parents=True)
        Path(day, "dive/dive_0.mcap").write_text(day * int(day[-1]))
    Path("fixes.csv").write_text(FIXES)
    Path("route.csv").write_text("easting,northing\n0,0\n9,0\n")
    return campaign


def test_a_change_redoes_its_own_stage_and_those_after_it(run):
    flags = "--fixes", "fixes.csv", "--route", "route.csv", "--calibration", "lens.yaml"
    Path("lens.yaml").write_text("a: 1")
    assert run(*flags) == ALL and run.code == 0
    Path("fixes.csv").write_text(FIXES)
    assert run(*flags, "--set", "camera.learn_mask=true") == [] and run.code == 0
    for name, first in {"route.csv": 2, "fixes.csv": 1, "lens.yaml": 0}.items():
        Path(name).write_text(Path(name).read_text() + "\n")
        assert run(*flags) == ALL[first:]
    os.utime("day1/dive/dive_0.mcap", (5, 5))
    assert run(*flags) == ALL
    for more, first in {"--tolerance=1": 2, "--crs=EPSG:32631": 1, "--preset=paper": 0}.items():
        flags += (more,)
        assert run(*flags) == ALL[first:]
    Path("out/dive/five_point.csv").unlink()
    assert run(*flags) == ["export"]


def test_a_new_tide_or_an_edited_review_redoes_the_export_and_the_review_stays(run):
    flags = "--tide", "tide.csv", "--project=-North"
    Path("tide.csv").write_text("time,tide\n0,1\n600,1\n")
    assert run(*flags) == ALL and "--project=-North" in run.commands[-1]
    renew_starter(Path("out/dive"), [])
    assert run(*flags) == []
    for name in ("tide.csv", "out/dive/review.csv"):
        Path(name).write_bytes(edited := Path(name).read_bytes() + b"\n")
        assert run(*flags) == ["export"]
    assert run("--preset", "paper") == ALL and Path("out/dive/review.csv").read_bytes() == edited


@pytest.mark.parametrize("stage", ALL)
def test_an_interrupted_run_resumes_at_its_stage(run, stage):
    run()
    run.interrupted = stage
    run("--preset", "paper")
    assert run.code == 130 and run.dives["dive"]["status"] == "unfinished"
    run.interrupted = None
    assert run("--preset", "paper") == ALL[ALL.index(stage) :]


def test_outdated_products_go_and_the_users_own_files_stay(run):
    run("--route", "route.csv")
    Path("out/dive/remarks.txt").write_text("mine")
    run("--preset", "paper")
    assert not Path("out/dive/five_point.csv").exists() and Path("out/dive/remarks.txt").exists()


def test_a_replay_that_fails_keeps_the_earlier_dive_but_not_its_grade(run):
    run()
    run.failing = {"replay"}
    assert run("--preset", "paper") == ["replay"] and run.code == 1
    assert (run.dives["dive"]["status"], run.dives["dive"]["grade"]) == ("failed", None)
    assert Path("out/dive/tiles/segment-001/refinement.npz").exists()
    assert "Not replayed: a &lt;cause&gt;" in Path("out/index.html").read_text()


def test_a_dive_that_cannot_be_refined_is_exported_without_its_old_refinement(run):
    run()
    run.failing = {"--fixes", "--route"}
    flags = "--fixes", "fixes.csv", "--route", "route.csv"
    assert run(*flags) == ["refine", "export", "export"] and run.code == 1
    assert not Path("out/dive/tiles/segment-001/refinement.npz").exists()
    assert run.dives["dive"]["problems"] == [
        "Not refined: a <cause>",
        "Exported without the route: a <cause>",
    ]
    assert run(*flags) == ["refine"] and run.dives["dive"]["grade"] == "good"
    run.failing = set()
    assert run(*flags) == ["refine", "export"] and run.code == 0


def test_an_unrefined_dive_is_given_the_crs_only_if_its_own_fixes_placed_it(run):
    flags = "--crs", "EPSG:32631"
    run(*flags)
    run.failing = {"refine"}
    assert run(*flags, "--fixes", "fixes.csv") == ["refine", "export"]
    assert "--crs" not in run.commands[-1]  # the origin went with the old refinement

    placement = formats.placement_arrays(DivePlacement(origin=GeoOrigin(57.7, 3.0)))
    formats.write_arrays(Path("out/dive/tiles/segment-001", formats.NAVIGATION), placement)
    run.interrupted = "export"  # by then the last summary has been removed
    run(*flags, "--tolerance", "1")
    run.interrupted = None
    run(*flags, "--tolerance", "1")
    assert run.commands[-1][0] == "export" and "--crs" in run.commands[-1]


def test_bags_of_one_name_keep_their_own_folders_and_files(run):
    run("--fixes", "{bag}.csv", "--navigation", "ins/{name}.tum", bags=["day2/dive"])
    wanted = {str(Path(name).resolve()) for name in ("day2/dive.csv", "ins/dive.tum")}
    assert wanted < {*run.commands[1]}
    assert run(bags=["day1/dive", "day1/dive/metadata.yaml"]) == ALL
    bags = {name: Path(dive["bag"]).parent.name for name, dive in run.dives.items()}
    assert bags == {"dive": "day2", "dive-day1": "day1"}


def test_a_bag_with_no_name_of_its_own_is_named_after_its_folder(run):
    bags = ["dive_07/bag", "dive_08/raw/rosbag2.mcap", "baghdad.bag"]
    run("--fixes", "usbl/{name}.csv", bags=bags[1:])
    assert [*run.dives] == ["baghdad", "dive_08"]
    shutil.copytree("day1/dive", bags[0])
    run("--fixes", "usbl/{name}.csv", bags=bags[:1])
    assert "dive_07" in run.dives and str(Path("usbl/dive_07.csv").resolve()) in run.commands[1]


def test_a_campaign_that_named_a_dive_bag_keeps_that_folder_and_its_fixes(run, monkeypatch):
    shutil.copytree("day1/dive", "dive_07/bag")
    Path("bag.csv").write_text(FIXES)
    with monkeypatch.context() as earlier:
        earlier.setattr(names, "_NAMELESS", re.compile("$^"))
        assert run("--fixes", "{name}.csv", bags=["dive_07/bag"]) == ALL
    assert run("--fixes", "{name}.csv", bags=["dive_07/bag"]) == [] and [*run.dives] == ["bag"]


@pytest.mark.slow
def test_a_stage_that_hangs_is_stopped_and_the_campaign_goes_on(run, monkeypatch):
    Path("hangs").write_text("#!/bin/sh\nexec sleep 600\n")
    Path("hangs").chmod(0o755)
    monkeypatch.setattr(job._Dive, "_savor", RUN_COMMAND)
    monkeypatch.setattr(sys, "executable", str(Path("hangs").resolve()))
    run("--timeout", "0.1", bags=["day1/dive", "day2/dive"])
    assert run.code == 1 and len(run.dives) == 2
    for name, dive in run.dives.items():
        assert dive["problems"][0].startswith("Not replayed: it was stopped after 0.1 s")
        assert not is_locked(Path("out", name))


def test_the_digest_of_the_code_follows_the_source_and_not_the_install(tmp_path):
    def digest(folder, **files):
        for name, text in {"core__a": "x = 1\n", **files}.items():
            path = tmp_path / folder / f"{name.replace('__', '/')}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return code_digest(tmp_path / folder)

    same = digest("checkout"), digest("colcon", msg__a="y"), digest("pip", share__launch__a="z")
    assert len({*same}) == 1
    assert len({same[0], digest("edited", core__a="x = 2\n"), digest("more", core__b="")}) == 3


def test_a_worker_with_other_code_is_refused_and_does_no_work(run, monkeypatch, capsys):
    monkeypatch.setattr(job, "code_digest", lambda: "0123")
    assert "its code is 0123" in worker.obstacle("out", [], code_digest())
    assert run() == [] and "another version of savor_ros" in capsys.readouterr().err


def test_a_folder_that_holds_anything_else_is_left_alone(run):
    shutil.copytree("day1", "out")
    run(bags=["out/dive"])
    assert [*run.dives] == ["dive-out"] and len([*Path("out/dive").iterdir()]) == 1


def test_a_bag_that_is_moved_or_archived_is_not_replayed_again(run):
    run()
    Path("day1").rename("archive")
    assert run("--tolerance", "1") == ["export"] and run.code == 0
    assert run("--tolerance", "1", bags=["archive/dive"]) == [] and [*run.dives] == ["dive"]


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (["--fixes", "route.csv"], "no row that names its columns"),
        (["--route", "nothing.csv"], "cannot read the route"),
        (["--set", "camera.rat=5"], "camera.rat"),
        (["--tolerance", "-1"], "above zero"),
        (["--lever-arm", "0", "0", "1"], "add --fixes"),
    ],
)
def test_what_all_dives_share_is_checked_before_any_work(run, capsys, flags, told):
    assert run(*flags) == [] and run.code == 2
    assert told in capsys.readouterr().err and not Path("out").exists()


def test_a_second_run_and_a_newer_state_are_refused(run, capsys):
    run()
    with locked(Path("out")):
        assert run("--preset", "paper") == [] and run.code == 2
    assert "another `savor batch` is writing" in capsys.readouterr().err
    Path("out/dive/batch.json").write_text('{"version": 2}')
    assert run() == [] and "of version 2" in capsys.readouterr().err


def test_without_dask_the_install_line_is_given(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["batch", "dive", "-o", "out"]) == 2
    assert "pip install distributed" in capsys.readouterr().err
