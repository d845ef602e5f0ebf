"""Which package may import which."""

import ast
from pathlib import Path

import pytest

import savor_ros

SOURCE = Path(savor_ros.__file__).parent
OUTER = "bags", "cli", "files", "messages", "nodes", "products", "simulation", "standalone"


def imports(package):
    """All that a package imports, early or late, as dotted names below savor_ros."""
    found = set()
    for path in (SOURCE / package.replace(".", "/")).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                found |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
    assert found
    return {name.removeprefix("savor_ros.") for name in found}


@pytest.mark.parametrize(
    ("package", "above"),
    [("core.loops", ("core.navigation",)), ("core", (*OUTER, "_retired", "rclpy", "rosbags"))],
    ids=["loops", "core"],
)
def test_a_package_imports_nothing_from_the_layers_above_it(package, above):
    prefixes = tuple(f"{name}." for name in above)
    assert [name for name in imports(package) if f"{name}.".startswith(prefixes)] == []
