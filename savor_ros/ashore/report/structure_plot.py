"""The picture of a sonar reconstruction."""

from pathlib import Path

from matplotlib.figure import Figure

from savor_ros.core.geometry import Array
from savor_ros.papers.structure.problem import Structure
from savor_ros.store.atomic import atomic_write

_VIEWS = {"From above": (0, 1), "Along y": (0, 2), "Along x": (1, 2)}


def plot_structure(path: Path, structure: Structure, odometry: Array) -> None:
    marks = structure.landmarks
    groups = [
        (marks.is_fixed, "o", "tab:blue", "height fixed"),
        (~marks.is_fixed, "x", "tab:red", "flagged"),
    ]
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    for axes, (title, (across, up)) in zip(figure.subplots(1, 3), _VIEWS.items(), strict=True):
        axes.plot(*odometry[:, [across, up], 3].T, "--", color="0.6", label="sonar, as given")
        axes.plot(*structure.poses[:, [across, up], 3].T, "k.-", lw=1, label="sonar, refined")
        for rows, marker, colour, label in groups:
            x, y = marks.points[rows][:, [across, up]].T
            wide, high = 2 * marks.sigmas[rows][:, [across, up]].T
            label = f"{label} ({rows.sum()}), ±2σ"
            axes.errorbar(x, y, high, wide, marker, color=colour, ms=4, lw=0.6, label=label)
        axes.set(title=title, xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_aspect("equal", "datalim")
        axes.grid(alpha=0.3)
    figure.axes[0].legend(fontsize="small")
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=100)
