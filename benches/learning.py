"""Prints the tables of docs/separator-tests.md."""

import re
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/peers"))

from harness import ROOT, wetgas
from wells import Well, figures, rig_left_out_errors

WELLS = 30
METERS = [
    ("Orifice, tap at 6 D", "orifice", 6, True),
    ("Orifice, tap at 40 D", "orifice", 40, True),
    ("Venturi", "venturi", 6, True),
    ("Cone", "cone", 6, True),
    ("Orifice, no tap", "orifice", 6, False),
]


def simulated(folder: Path) -> None:
    print("| Meter | Gas error | Liquid error | Within U: gas, liquid | Median U: gas, liquid | Good |")
    print("|---|---|---|---|---|---|")
    for name, element, tap, tapped in METERS:
        found = figures([Well(element, seed, tap).replay(folder, tapped) for seed in range(WELLS)])
        errors = [
            f"{found[f'{phase} error']:.{digits}f} % ({found[f'{phase} error, holding']:.{digits}f})"
            for phase, digits in [("gas", 2), ("liquid", 1)]
        ]
        within = f"{found['gas within']:.0f} %, {found['liquid within']:.0f} %"
        median = f"{found['gas median U']:.1f} %, {found['liquid median U']:.0f} %"
        print("| " + " | ".join([name, *errors, within, median, f"{found['good']:.0f} %"]) + " |")


def left_out_by_fit(folder: Path, meter: str, bore: float, tap: int) -> str:
    points = [ROOT / "config/rig-points.csv", "--where", f"bore_mm={bore}", "--where", f"tap_distance_d={tap}"]
    fit = wetgas(
        "fit", ROOT / "config/rig.toml", *points, "--meter", meter, "--stage", "liquid", "-o", folder / "fit.toml"
    )
    rms, worst = re.findall(r"leave-one-out +6 +\S+ +(\S+) +(\S+)", fit.stdout + fit.stderr)[0]
    return f"{float(rms):.1f} | {abs(float(worst)):.1f}"


def measured(folder: Path) -> None:
    print("| Plate, tap | `learned`: RMS | worst | `fit`: RMS | worst |")
    print("|---|---|---|---|---|")
    for bore, beta in [(26.28, 50), (35.8, 68)]:
        for tap in (6, 20, 144):
            errors = rig_left_out_errors(folder, bore, tap)
            ours = f"{(errors**2).mean() ** 0.5:.1f} | {abs(errors).max():.1f}"
            print(f"| β 0.{beta}, {tap} D | {ours} | {left_out_by_fit(folder, f'B{beta}-{tap}D', bore, tap)} |")


with tempfile.TemporaryDirectory() as scratch:
    simulated(Path(scratch))
    print()
    measured(Path(scratch))
