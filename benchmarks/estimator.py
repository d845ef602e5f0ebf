"""Accuracy, honesty and speed of the `default` preset, against `paper` on the same bags.

    python -m benchmarks.estimator [--data DIR] [--plot FILE] [--only TABLE …]

The first run renders seven 375 m dives (6 GB, half an hour on two cores); replaying them takes a
quarter of an hour. Run the `speed` and `live` tables on an idle machine.
"""

import argparse
from pathlib import Path

from benchmarks import estimator_accuracy, estimator_speed, live

_TABLES = ("dives", "hard", "outside", "speed", "live")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=_TABLES, default=_TABLES)
    parser.add_argument("--length", type=float, default=375.0, help="of the simulated dives, m")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--camera-rate", type=float, default=10.0, help="of those seeds' dives, Hz")
    parser.add_argument("--data", type=Path, help="a folder of surveys, each `bag` and `truth.tum`")
    parser.add_argument("--plot", type=Path, help="draw both presets on the first seed here")
    args = parser.parse_args()
    if "dives" in args.only:
        estimator_accuracy.print_dives(args.seeds, args.length, args.camera_rate, args.plot)
    if "hard" in args.only:
        estimator_accuracy.print_hard_cases(args.length)
    if "outside" in args.only and args.data:
        estimator_accuracy.print_outside(args.data)
    if "speed" in args.only:
        estimator_speed.print_speed()
    if "live" in args.only:
        live.main([])


if __name__ == "__main__":
    main()
