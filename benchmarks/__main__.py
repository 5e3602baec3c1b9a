"""python -m benchmarks [GROUP ...]: the promised figures. Or one study, such as size."""

import argparse
import sys

from benchmarks import (
    calibration,
    cascades,
    clusters,
    default_sets,
    doping,
    goals,
    measured,
    scaling,
    transport,
    wide_wells,
)
from benchmarks.cases import save
from benchmarks.projection import projection

GROUPS = default_sets.GROUPS | doping.GROUPS | transport.GROUPS | clusters.GROUPS | goals.GROUPS
STUDIES = {
    "size": scaling.size,
    "strong": scaling.strong,
    "weak": scaling.weak,
    "projection": projection,
    "wide_wells": wide_wells.compare,
    "measured": measured.compare,
    "cascades": cascades.compare,
    "calibration": calibration.calibrate,
}


def measure(groups):
    """Run these groups. What they have found is printed and saved as each one ends."""
    figures = []
    for group in groups:
        for name, value, sense, goal in list(GROUPS[group]()):
            is_met = bool(value >= goal if sense == ">" else value <= goal)
            print(f"{name:64}{value:8.2f}   {sense} {goal:<6}{'met' if is_met else 'MISSED'}")
            figure = {"group": group, "name": name.strip(), "value": value}
            figures.append(figure | {"goal": f"{sense} {goal}", "met": is_met})
        save("benchmarks", figures)
    return 0 if all(each["met"] for each in figures) else 1


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join([*GROUPS, *STUDIES]))
parser.add_argument("--ranks", type=int, default=2, help="the most, for strong and weak")
parser.add_argument("--n", type=int, help="the period's n; for size, the largest")
parser.add_argument("--parameters", help="for wide_wells, measured and calibration: another set")
arguments = parser.parse_args()
if arguments.names[1:] == [] and set(arguments.names) & set(STUDIES):
    STUDIES[arguments.names[0]](arguments)
elif set(arguments.names) <= set(GROUPS):
    sys.exit(measure(arguments.names or GROUPS))
else:
    parser.error("give one study, or any groups")
