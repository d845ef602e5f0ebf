"""What a refinement did, as figures for summary.json and as sentences for the verdict."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from savor_ros.ashore.refinement import rejections
from savor_ros.ashore.refinement.adjustment import DiveAdjustment
from savor_ros.core.positioning import parameters as layout
from savor_ros.core.positioning.bounds import bounds_95
from savor_ros.core.positioning.fixes import Fixes
from savor_ros.core.positioning.placement import Placement
from savor_ros.core.positioning.pose_graph import PoseGraph
from savor_ros.core.positioning.source import USBL, Source, SourceKind
from savor_ros.store.refinement import Refinement
from savor_ros.store.tables import StoredGraph


def described(
    found: Refinement,
    stored: StoredGraph,
    graph: PoseGraph,
    adjustment: DiveAdjustment | None,
    placement: Placement,
    given: Mapping[SourceKind, Fixes],
) -> tuple[dict[str, Any], list[str]]:
    keyframes, loops = 0 if adjustment is None else len(adjustment.keyframes), len(stored.loops)
    horizontal, vertical = bounds_95(found.covariances[:, :3, :3]).max(axis=0).tolist()
    figures = {
        "method": "bundle adjustment" if keyframes else "pose graph",
        "keyframes": keyframes,
        "loops": loops,
        "poses": len(found.track),
        "scale_correction": float(graph.state.parameters[layout.SCALE][0]),
        "drift_over_model": float(graph.inflation[:2].max()),
        "crs": found.crs,
        "horizontal_bound": horizontal,
        "vertical_bound": vertical,
        "depth_by": _depth_by(placement),
        **{one.kind.name: _source_figures(one, given[one.kind]) for one in placement.sources},
    }
    how = f"bundle adjustment of {keyframes:,} keyframes" if keyframes else "a pose graph"
    sentences = [f"The dive is refined by {how}{f' with {loops} loops' * bool(loops)}."]
    sentences += map(_source_sentence, placement.sources)
    if placement.sources:
        depth = f" and {vertical:.2f} m in depth" * placement.has_depth
        sentences.append(
            f"{_where(found)} At 95 %, no position of the track is more than {horizontal:.2f} m "
            f"off{depth}, apart from any error that all the fixes share, and that of any datum "
            "transformation."
        )
    if figures["depth_by"] == "pressure":
        sentences.append(
            "Its depths are by pressure. Their bound leaves out an error of the pressure at the "
            "surface, which is 1 cm for each hPa, and of the water's density."
        )
    if stored.damage:
        sentences.append(f"The keyframes or fixes of {len(stored.damage)} tiles are damaged.")
    return figures, sentences


def _depth_by(placement: Placement) -> str | None:
    if not (placement.sources and placement.has_depth):
        return None
    return "pressure" if placement.has_pressure else "fixes"


def _source_figures(source: Source, given: Fixes) -> dict[str, Any]:
    return {
        "fixes": len(source.times),
        "rejected": int(source.is_rejected.sum()),
        "sigma": source.sigma,
        "rms": _rms(source),
        "rejected_fixes": rejections.rejected_fixes(source, given),
    }


def _source_sentence(source: Source) -> str:
    what = "fixes" if source.kind is USBL else "positions of the vehicle's navigation"
    rejected = int(source.is_rejected.sum())
    return (
        f"It is placed by {len(source.times) - rejected:,} {what}, which lie {_rms(source):.2f} m "
        f"RMS from the track; {rejected:,} more were rejected"
        + (f", and are listed in {rejections.FILE}." if rejected else ".")
    )


def _rms(source: Source) -> float:
    residuals = source.residuals[source.is_used, :2]
    return float(np.sqrt((residuals**2).sum() / max(len(residuals), 1)))


def _where(found: Refinement) -> str:
    """Say where the dive lies. The fixes cannot show a wrong UTM zone, but a reader may."""
    if found.origin is None:
        return "It lies on the grid of the fixes, which has no CRS; name one with --crs."
    return (
        f"By {found.crs} it starts at latitude {found.origin.latitude_deg:.4f}, longitude "
        f"{found.origin.longitude_deg:.4f}."
    )
