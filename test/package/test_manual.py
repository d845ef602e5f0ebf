"""The manual's links, names, commands and examples, taken from its own text."""

import re
import shlex
import subprocess
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import yaml

from savor_ros.cli._reference import with_commands
from savor_ros.cli.main import main
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.sensors.messages.roles import ROLES

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
INDEX = ROOT / "docs" / "README.md"
REFERENCE = ROOT / "docs" / "reference"
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [code for kind, code in FENCED.findall(page.read_text("utf-8")) if kind == language]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def links(page):
    found = re.findall(r"\]\(([^)]+)\)", prose(page))
    parts = [link.partition("#") for link in found if "://" not in link]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def quoted(page):
    return set(re.findall(r"`([^`]+)`", prose(page)))


def source():
    return "".join(path.read_text("utf-8") for path in (ROOT / "savor_ros").rglob("*.py"))


def sessions(page):
    """Each command of the page's `console` blocks, with the lines that it is shown to print."""
    for entry in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.M)[1:]:
        command, *shown = entry.replace("\\\n", " ").splitlines()
        yield shlex.split(command), shown


def is_printed(line, output):
    """Numbers and spacing may differ between computers, and `…` stands for anything."""

    def wording(text):
        return re.sub(r" +", " ", re.sub(r"[-+]?\d+([.,]\d+)*(e[-+]\d+)?", "0", text)).strip()

    pattern = ".*".join(map(re.escape, wording(line).split("…")))
    return any(re.fullmatch(pattern, wording(printed)) for printed in output.splitlines())


def test_every_link_reaches_a_file_and_a_heading():
    broken = [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links(page)
        if not target.is_file() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_links_every_page_and_every_picture_is_shown():
    assert set(PAGES[1:]) - {INDEX} <= {target for target, _ in links(INDEX)}
    shown = {target for page in PAGES for target, _ in links(page)}
    assert set((ROOT / "docs" / "images").iterdir()) <= shown


def test_the_pages_that_the_source_names_exist():
    assert {ROOT / name for name in re.findall(r"docs/[\w/-]+\.md", source())} <= set(PAGES)


def test_the_parameters_and_source_files_that_it_names_exist():
    text = "".join(map(prose, PAGES))
    names = {name for name, _, _ in walk(Settings())}
    sections = "|".join({name.partition(".")[0] for name in names if "." in name})
    named = set(re.findall(rf"`((?:{sections})\.\w+)[`:]", text))
    assert {
        name for name in named - names if not re.search(r"\.(csv|laz|npz|ply|py)$", name)
    } == set()
    for path in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / path).is_file() or (ROOT / "savor_ros" / path).is_file()


def test_every_savor_command_takes_its_flags():
    script = "".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", " ")
    commands = [
        shlex.split(line, comments=True) for line in re.findall(r"^savor (.*)", script, re.M)
    ]
    assert len(commands) > 15
    for name, *arguments in commands:
        parser = ArgumentParser(prog=f"savor {name}", allow_abbrev=False)
        import_module(f"savor_ros.cli.{name}").add_arguments(parser)
        parser.parse_args(arguments)


def test_the_command_reference_is_current():
    page = (REFERENCE / "command-line.md").read_text("utf-8")
    assert page == with_commands(page), "regenerate it with the command in its comment"


def test_the_reference_names_every_topic_service_and_input_type():
    offered = re.findall(
        r'\.(?:advertise|show|serve)\((?:\w+, )?f?"(?:\{\w+\})?([\w/]+)"', source()
    )
    assert {"odom", "map", "save_map"} <= set(offered) <= quoted(REFERENCE / "ros-interface.md")
    types = {name.rpartition("/")[2] for role in ROLES.values() for name in role.types}
    assert types <= quoted(REFERENCE / "inputs.md")


@pytest.mark.slow
def test_the_guides_commands_print_what_the_guides_show(tmp_path, monkeypatch, capsys):
    """The guides share one dive, so they run in the order of the index."""
    for package in ("pyproj", "rasterio", "laspy", "pyogrio"):
        pytest.importorskip(package)
    monkeypatch.chdir(tmp_path)
    guides = dict.fromkeys(page for page, _ in links(INDEX) if page.parent.name == "guides")
    outdated = []
    for words, shown in (session for guide in guides for session in sessions(guide)):
        if words[0] == "savor":
            code = main(words[1:])
            output = "".join(capsys.readouterr())
            assert code == (2 if shown[0].startswith("savor: ") else 0), output
        else:
            output = subprocess.check_output(words, text=True)
        if absent := [line for line in shown if line and not is_printed(line, output)]:
            outdated.append(f"$ {shlex.join(words)}\n{output}\nThe guide shows: {absent}")
    assert not outdated, "\n\n".join(outdated)

    described = {name.rstrip("/") for name in quoted(REFERENCE / "deliverables.md")}
    assert {path.name for path in Path("survey").iterdir()} - described == {"tiles"}
    for table in ("pipe", "spans", "events", "five_point", "cross_profiles"):
        heading = Path("survey", f"{table}.csv").read_text("utf-8").splitlines()[0]
        assert set(heading.split(",")) <= described


def test_the_filters_recipe_gives_all_15_states_process_noise_as_a_full_matrix():
    recipe = yaml.safe_load((ROOT / "config" / "examples" / "ekf.yaml").read_text())
    noise = recipe["ekf_filter_node"]["ros__parameters"]["process_noise_covariance"]
    assert {type(value) for value in noise} == {float}  # ROS refuses a list of mixed types
    assert np.linalg.eigvalsh(np.reshape(noise, (15, 15))).min() > 0


@pytest.mark.slow
def test_the_api_examples_survey_a_pipe(tmp_path, monkeypatch):
    pytest.importorskip("pyproj")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(ROOT / "docs" / "api.md", "python"):
        exec(code, names)
    assert names["errors"].ate.rmse < 0.05
    assert names["result"].summary["grade"] == "good" and Path("out/report.html").exists()
    assert names["found"].converged and names["calibrated"].input.camera_calibration
    assert names["refined"]["refinement"]
    assert "five_point.csv" in names["summary"]["files"]
    assert "UTM zone 32N" in names["summary"]["coordinates"]
    travelled = np.linalg.norm(names["estimates"][-1].odom_from_base[:3, 3])
    assert travelled == pytest.approx(8, abs=0.5)
