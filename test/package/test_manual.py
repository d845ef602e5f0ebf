"""The manual's links, names, commands and examples, taken from its own text."""

import re
import shlex
from argparse import ArgumentParser
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import yaml

from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
INDEX = ROOT / "docs" / "README.md"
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
    source = "".join(path.read_text("utf-8") for path in (ROOT / "savor_ros").rglob("*.py"))
    assert {ROOT / name for name in re.findall(r"docs/[\w/-]+\.md", source)} <= set(PAGES)


def test_the_parameters_and_source_files_that_it_names_exist():
    text = "".join(map(prose, PAGES))
    names = {name for name, _, _ in walk(Settings())}
    sections = "|".join({name.partition(".")[0] for name in names if "." in name})
    named = set(re.findall(rf"`((?:{sections})\.\w+)[`:]", text))
    assert {name for name in named - names if not re.search(r"\.(csv|npz|ply|py)$", name)} == set()
    for path in re.findall(r"`(\w+/[\w/]+\.py)`", text):
        assert (ROOT / path).is_file() or (ROOT / "savor_ros" / path).is_file()


def test_every_savor_command_takes_its_flags():
    script = "".join(code for page in PAGES for code in blocks(page, "sh")).replace("\\\n", " ")
    commands = [
        shlex.split(line, comments=True) for line in re.findall(r"^savor (.*)", script, re.M)
    ]
    assert len(commands) > 20
    for name, *arguments in commands:
        parser = ArgumentParser(prog=f"savor {name}", allow_abbrev=False)
        import_module(f"savor_ros.cli.{name}").add_arguments(parser)
        parser.parse_args(arguments)


def test_the_filters_recipe_gives_all_15_states_process_noise_as_a_full_matrix():
    recipe = yaml.safe_load((ROOT / "config" / "examples" / "ekf.yaml").read_text())
    noise = recipe["ekf_filter_node"]["ros__parameters"]["process_noise_covariance"]
    assert {type(value) for value in noise} == {float}  # ROS refuses a list of mixed types
    assert np.linalg.eigvalsh(np.reshape(noise, (15, 15))).min() > 0


def test_the_api_examples_survey_a_pipe(tmp_path, monkeypatch):
    pytest.importorskip("pyproj")
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(ROOT / "docs" / "api.md", "python"):
        exec(code, names)
    assert names["errors"].ate.rmse < 0.05
    assert names["found"].converged and names["calibrated"].input.camera_calibration
    assert "five_point.csv" in names["summary"]["files"]
    assert "UTM zone 32N" in names["summary"]["coordinates"]
    travelled = np.linalg.norm(names["estimates"][-1].odom_from_base[:3, 3])
    assert travelled == pytest.approx(8, abs=0.5)
