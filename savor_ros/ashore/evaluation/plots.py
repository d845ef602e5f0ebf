"""Plots a track against the truth."""

import io
from collections.abc import Mapping
from pathlib import Path

from savor_ros.ashore.evaluation.accuracy import Evaluation
from savor_ros.core.errors import InputError
from savor_ros.onboard.extras import missing
from savor_ros.store.atomic import write_atomically

_FORMATS = ("png", "svg", "pdf")


def plot_errors(evaluations: Evaluation | Mapping[str, Evaluation], path: Path) -> None:
    """The track from above, and its errors by log distance. Named tracks share one truth."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _FORMATS:
        raise InputError(f"cannot plot to {path}; end its name in .{', .'.join(_FORMATS)}")
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError(f"cannot plot: {missing('matplotlib') or error}") from error

    named = {"estimate": evaluations} if isinstance(evaluations, Evaluation) else evaluations
    figure = Figure(figsize=(10, 6.5), constrained_layout=True)
    grid = figure.add_gridspec(2, 2)
    plan, absolute, along = map(figure.add_subplot, (grid[0, :], grid[1, 0], grid[1, 1]))
    truth = next(iter(named.values())).reference
    plan.plot(truth[:, 0], truth[:, 1], "k--", linewidth=1, label="truth", zorder=3)
    for name, result in named.items():
        label = f"{name}: ATE {result.ate.rmse:.3g} m"
        plan.plot(result.aligned[:, 0], result.aligned[:, 1], label=label)
        absolute.plot(result.log_distance, result.errors)
        along.plot(result.log_distance, result.along_track_errors)
    plan.set(title="From above, after rigid alignment", xlabel="x (m)", ylabel="y (m)")
    plan.set_aspect("equal", adjustable="datalim")
    plan.legend()
    absolute.set(title="Position error", xlabel="log distance (m)", ylabel="m", ylim=(0, None))
    along.set(title="Error of log distance", xlabel="log distance (m)", ylabel="m")
    for axes in (plan, absolute, along):
        axes.grid(alpha=0.3)
    picture = io.BytesIO()
    figure.savefig(picture, format=kind, dpi=110)
    write_atomically(path, picture.getvalue())
