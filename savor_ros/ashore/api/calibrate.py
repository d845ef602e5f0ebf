"""Finds the rig from a bag, and writes it as a parameter file with a page of residuals."""

import warnings
from pathlib import Path

import yaml

from savor_ros.ashore.api import StrPath
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.calibration.page import write_page
from savor_ros.ashore.calibration.patch_test import patch_test
from savor_ros.ashore.calibration.result import PatchTest
from savor_ros.ashore.calibration.text import HEADER, findings, rows
from savor_ros.ashore.showing import Show, quietly
from savor_ros.core.errors import InputError
from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import walk
from savor_ros.onboard.configuration.parameters import load_settings
from savor_ros.store.atomic import make_directory, write_atomically

_TITLE = "# savor calibrate, version 1. Give this file as --params or params_file:=."


class NotConvergedWarning(UserWarning):
    """The calibration did not settle, so its result must not be used."""


def calibrate(
    bag: StrPath,
    settings: Settings | None = None,
    output: StrPath | None = None,
    *,
    preset: str = "default",
    progress: Show = quietly,
) -> PatchTest:
    """Find the lens, the mounts and the clock offsets from a bag, as `savor calibrate` does.

    `output` names a parameter file to write, which gets an HTML page beside it. That file also
    keeps the `settings` that differ from `preset`. If the solution does not settle, a warning is
    raised and only the page is written.
    """
    file, settings = None if output is None else Path(output), settings or load_settings(preset)
    if file is not None and (not file.name or file.suffix == ".html" or file.is_dir()):
        raise InputError(f"cannot write parameters to {file}; name a file such as rig.yaml")
    with Bag(Path(bag), progress) as opened:
        if file is not None:
            make_directory(file.parent)
        test = patch_test(opened, settings, progress)
    if not test.converged:
        warnings.warn(" ".join(findings(test)), NotConvergedWarning, stacklevel=2)
    if file is not None:
        write_page(page_of(file), test, str(bag))
        if test.converged:
            write_atomically(file, _parameter_file(test, settings, load_settings(preset)))
    return test


def page_of(parameter_file: Path) -> Path:
    return parameter_file.with_suffix(".html")


def table_lines(test: PatchTest) -> list[str]:
    table = [HEADER, *rows(test)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _parameter_file(test: PatchTest, settings: Settings, preset: Settings) -> str:
    usual = {name: value for name, _, value in walk(preset)}
    given = {name: value for name, _, value in walk(settings) if value != usual[name]}
    document = {"/**": {"ros__parameters": given | test.parameters}}
    comments = [_TITLE, *(f"# {line}" for line in table_lines(test))]
    return "\n".join([*comments, yaml.safe_dump(document, sort_keys=False, width=200)])
