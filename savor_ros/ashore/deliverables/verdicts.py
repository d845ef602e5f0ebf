"""What the verdict says about the field joints and about the review."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from savor_ros.ashore.deliverables.chart import first_few, where
from savor_ros.ashore.deliverables.reviewing import JOINT, STATE_KINDS, Review
from savor_ros.ashore.findings.joints import Joints
from savor_ros.ashore.importing import review as review_format
from savor_ros.ashore.importing.review import ADDED, RELABELLED, Decision, ReviewFile


def joint_sentence(review: Review, index: int, joints: Joints) -> str:
    standing = sum(e.stretch.kind == JOINT for e in review.events if e.pipe == index)
    is_changed = any(
        (e.found_as == JOINT) != (e.stretch.kind == JOINT) for e in review.events if e.pipe == index
    )
    if is_changed:
        return (
            f"After review, {standing} field joint{' is' if standing == 1 else 's are'} listed; "
            f"the software found {len(joints.bands)}."
        )
    if not review.chart.dive.has_colour:
        return "Field joints were not sought, since there is no mosaic."
    if not standing:
        return "No field joint shows in the mosaic."
    found = f"{standing} field joint{'s show' if standing > 1 else ' shows'} in the mosaic"
    if joints.spacing is None:
        return f"{found}, with no regular spacing to confirm {'them' if standing > 1 else 'it'}."
    return f"{found}, at a spacing of {joints.spacing:.2f} m."


def review_figures(review: Review, files: Sequence[ReviewFile]) -> dict[str, Any]:
    """What summary.json holds under `review`."""
    decided = [event.decision for event in review.events if event.decision and event.action]
    moot = [
        (one, "the software no longer lists it, so nothing is left to do") for one in review.moot
    ]
    return {
        "version": review_format.VERSION,
        "files": [file.path for file in files],
        "reviewers": sorted({one.reviewer for one in decided} - {""}),
        "decisions": Counter(one.action for one in decided),
        "undecided": len(review.events) - len(decided),
        "to_review": sum(event.is_open for event in review.events),
        "not_applied": [_unapplied_figures(*both) for both in (*review.unapplied, *moot)],
    }


def review_warnings(review: Review, rows: Sequence[dict[str, Any]]) -> list[str]:
    """What keeps the listings from being final. `rows` are those of events.csv.

    A doubtful field joint is listed for review too, but it does not cost the grade.
    """
    warnings = []
    if lost := [f"{one.source}, since {why}" for one, why in review.unapplied]:
        warnings.append(f"{_some(len(lost), 'decision')} not applied: {first_few(lost, 3)}.")
    unsure = [
        f"event {row['event']}, {row['kind']} at {where(row)}"
        for row in rows
        if row["decision"] == "to review" and row["kind"] != JOINT
    ]
    if unsure:
        warnings.append(f"{_some(len(unsure), 'place')} to be reviewed: {first_few(unsure, 3)}.")
    return warnings


def review_sentences(review: Review, figures: dict[str, Any]) -> list[str]:
    if not (decisions := figures["decisions"]):
        return ["The events are the software's, and none is reviewed."] if review.events else []
    done = ", ".join(f"{count} {action}" for action, count in decisions.items())
    who = ", ".join(figures["reviewers"]) or "a reviewer who is not named"
    rest = figures["undecided"]
    sentences = [
        f"The events were reviewed by {who}: {done}"
        + (f". The software alone decided {rest} more." if rest else ".")
    ]
    own = Counter(e.stretch.kind for e in review.events if e.action in (ADDED, RELABELLED))
    if others := [
        f"{n} × {kind}" for kind, n in own.items() if kind not in (*STATE_KINDS, JOINT, "crossing")
    ]:
        sentences.append(f"The review also lists {', '.join(others)}.")
    return sentences


def _some(count: int, noun: str) -> str:
    return f"1 {noun} is" if count == 1 else f"{count} {noun}s are"


def _unapplied_figures(decision: Decision, why: str) -> dict[str, Any]:
    names = "source", "kind", "reviewer", "comment"
    return {name: getattr(decision, name) for name in names} | {
        "decision": decision.action,
        "reason": why,
    }
