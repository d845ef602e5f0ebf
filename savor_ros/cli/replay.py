"""Turn a bag into a track, a point cloud and a report.

The topics and frames are found in the bag. You need to name a topic only when several could be the
same sensor. No image is dropped for lack of time, so the same bag always gives the same track.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

from savor_ros.ashore.api.replay import checked_truth, facts_of
from savor_ros.ashore.bags.reader import Bag
from savor_ros.ashore.deliverables.finish import finish_run
from savor_ros.ashore.replay.landmarks import save_landmarks
from savor_ros.ashore.replay.plan import ReplayPlan, plan_replay
from savor_ros.ashore.replay.replay import run_plan
from savor_ros.cli.options import (
    add_bag_argument,
    add_output_argument,
    add_settings_arguments,
    settings_from,
)
from savor_ros.cli.printing import print_notes, print_summary
from savor_ros.cli.progress import progress
from savor_ros.core.faults.fault import Fault
from savor_ros.store.atomic import make_directory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_bag_argument(parser)
    add_output_argument(parser, "DIR", "The folder for the stored dive and its report.")
    parser.add_argument(
        "--truth",
        metavar="FILE_OR_TOPIC",
        help="A true track to compare with, as a TUM file or a topic in the bag.",
    )
    parser.add_argument(
        "--live",
        action="store_true",
        help="Play the bag in real time through the nodes, in a ROS domain of its own on loopback.",
    )
    add_settings_arguments(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    with Bag(args.bag, progress) as bag:
        plan = plan_replay(bag, settings, progress)
        truth = checked_truth(args.truth, bag, plan) if args.truth else None
        make_directory(args.output)
        print(f"replaying {args.bag}: {', '.join(plan.topics.values())}", file=sys.stderr)
        facts = (_live if args.live else _offline)(bag, plan, args.output)
    if plan.leader == "sonar":  # no camera and no DVL: there are landmarks, but no dive
        print_notes(facts["notes"])
        return 0
    about = {"bag": str(args.bag), "preset": args.preset, "topics": plan.topics}
    summary = finish_run(args.output, truth, about | facts, progress)
    print_summary(summary, args.output)
    return 0


def _offline(bag: Bag, plan: ReplayPlan, output: Path) -> dict[str, Any]:
    result = run_plan(bag, plan, output, progress, kept=1)
    if result.landmarks is not None:
        print(save_landmarks(output, result.landmarks))
    return facts_of(result, plan)


def _live(bag: Bag, plan: ReplayPlan, output: Path) -> dict[str, Any]:
    from savor_ros.cli.live import replay_live  # only this needs ROS

    counts = replay_live(bag, plan, output)
    unread = [f"{count} message(s) on {t} were unreadable" for t, count in bag.unreadable.items()]
    faults = [note.record() for note in plan.notes if isinstance(note, Fault)]
    return {"counts": counts, "notes": plan.notes + unread, "faults": faults}
