"""Which package may import which. Imports inside functions count too."""

import ast
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2] / "savor_ros"
# A layer imports only from itself and from those before it.
LAYERS = [
    ("core",),
    ("store",),
    ("onboard", "papers"),
    ("ashore",),
    ("simulation",),
    ("cli",),
    ("_retired",),
]
ROS = {"rclpy", "launch", "launch_ros", "tf2_ros", "message_filters", "cv_bridge", "sensor_msgs_py"}
# The modules that choose a paper's method, and so are the only ones onboard to import it.
DOORS_TO_PAPERS = {
    "onboard.odometry.methods",
    "onboard.navigation.navigator",
    "onboard.navigation.corrections",
    "onboard.ros.sonar_structure",
    "onboard.ros.topics.landmarks",
}


@cache
def trees():
    """The syntax tree of each module, by its dotted name below savor_ros."""
    return {
        ".".join(path.relative_to(SOURCE).with_suffix("").parts): ast.parse(path.read_bytes())
        for path in SOURCE.rglob("*.py")
    }


@cache
def imports():
    """Pairs of a module and a name that it imports. The project's own names lose `savor_ros.`."""
    found = []
    for module, tree in trees().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                found += [(module, f"{node.module}.{alias.name}") for alias in node.names]
            elif isinstance(node, ast.Import):
                found += [(module, alias.name) for alias in node.names]
    return [(module, name.removeprefix("savor_ros.")) for module, name in found]


def is_in(name, *packages):
    return f"{name}.".startswith(tuple(f"{package}." for package in packages))


def imported_by(*packages):
    found = [(module, name) for module, name in imports() if is_in(module, *packages)]
    assert found
    return found


def test_every_package_has_a_layer():
    packages = {module.partition(".")[0] for module in trees()} - {"__init__"}
    assert packages == {package for layer in LAYERS for package in layer}


@pytest.mark.parametrize("index", range(len(LAYERS) - 1), ids=lambda index: LAYERS[index][0])
def test_a_layer_imports_nothing_from_those_above_it(index):
    above = [package for layer in LAYERS[index + 1 :] for package in layer]
    assert [pair for pair in imported_by(*LAYERS[index]) if is_in(pair[1], *above)] == []


def test_only_the_nodes_know_ros():
    def is_ros(name):
        package = name.partition(".")[0]
        return package in {*ROS, "msg"} or package.endswith(("_msgs", "_srvs", "_interfaces"))

    users = {module for module, name in imports() if is_ros(name)}
    assert users and [module for module in users if not is_in(module, "onboard.ros")] == []


def test_the_vehicles_algorithms_import_nothing_of_the_nodes():
    pairs = [pair for pair in imported_by("onboard", "papers") if is_in(pair[1], "onboard.ros")]
    assert [pair for pair in pairs if not is_in(pair[0], "onboard.ros")] == []


def test_the_vehicle_reaches_the_papers_only_where_it_chooses_a_method():
    users = {module for module, name in imported_by("onboard") if is_in(name, "papers")}
    assert users == DOORS_TO_PAPERS


def test_no_paper_imports_another():
    pairs = [pair for pair in imported_by("papers") if is_in(pair[1], "papers")]
    assert [pair for pair in pairs if len({name.split(".")[1] for name in pair}) > 1] == []


def test_the_core_uses_no_files_processes_or_clock():
    banned = "os", "pathlib", "shutil", "subprocess", "tempfile", "time", "yaml", "rosbags"
    assert [pair for pair in imported_by("core") if is_in(pair[1], *banned)] == []


def test_only_the_shore_reads_bags():
    assert [
        pair for pair in imported_by("store", "onboard", "papers") if "rosbags" in pair[1]
    ] == []


def test_no_two_classes_share_a_name():
    counts = Counter(
        node.name
        for module, tree in trees().items()
        if not is_in(module, "_retired")
        for node in tree.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in counts.items() if count > 1] == []
