"""Prints docs/reference/parameters.md from the declarations of the settings."""

from itertools import groupby

from savor_ros.core.settings import Settings
from savor_ros.core.settings.declaration import Declaration, Value, walk

_INTRODUCTION = """\
# Parameters

<!-- Generated: python -m savor_ros.onboard.configuration.parameter_reference -->

All nodes, and all commands that read sensors, take the same parameters. A preset gives the starting
values. A parameter file overrides the preset, and single values override the file:

```sh
ros2 launch savor_ros savor.launch.py preset:=paper params_file:=rig.yaml camera.rate:=2
savor replay BAG -o DIR --preset paper --params rig.yaml --set camera.rate=2
```

To write a parameter file, start from a copy of [the default preset](../../config/default.yaml).
An unknown name is an error, and so is a value outside its limits.

The nodes read most parameters only once, when they start. A parameter that is marked **Adjustable**
can also be changed during a dive, on the node that its row names:

```sh
ros2 param set /savor/cloud_accumulator display.map_period 2
```

Any other change is refused, with the reason. A node that crashes and is respawned keeps the changed
values, and the next launch starts from the parameter file again.

In the names under `input`, `mbes` means the multibeam or the altimeter, and `sonar` means the
imaging sonar. `range` means whichever of them is in use.
"""


def allowed_values(declaration: Declaration) -> str:
    if declaration.limits:
        low, high = declaration.limits
        return f"{low:.10g} to {high:.10g} {declaration.unit}".strip()
    return ", ".join(declaration.choices) or declaration.unit


def reference_page() -> str:
    lines = [_INTRODUCTION.rstrip()]
    frames_first = sorted(walk(Settings()), key=lambda member: "." in member[0])
    for section, members in groupby(frames_first, lambda member: member[0].rpartition(".")[0]):
        lines += ["", f"## {section or 'Frames'}", ""]
        lines += ["| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
        rows: dict[str, list[tuple[str, Declaration, Value]]] = {}
        for member in members:
            rows.setdefault(member[1].family or member[0], []).append(member)
        for row in rows.values():
            names, (_, declaration, default) = ", ".join(f"`{one[0]}`" for one in row), row[0]
            cells = names, _as_yaml(default), allowed_values(declaration)
            lines.append(f"| {' | '.join(cells)} | {_meaning(declaration)} |")
    return "\n".join(lines)


def _meaning(declaration: Declaration) -> str:
    nodes = " and ".join(f"`{node}`" for node in declaration.adjustable_on)
    meaning = declaration.family or declaration.description
    return f"{meaning} **Adjustable** on {nodes}." if nodes else meaning


def _as_yaml(value: Value) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value) or '""'
    return f"`{text}`"


if __name__ == "__main__":
    print(reference_page())
