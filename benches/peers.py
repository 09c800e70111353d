"""Times pvtlib and fluids on the points of `chain.rs`, checks that they agree with us, and times a large replay."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import fluids
from pvtlib.metering.differential_pressure_flowmeters import calculate_flow_wetgas_venturi_ReaderHarrisGraham

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", "target"))
POINTS = TARGET / "tmp/points.csv"
REPLAY = [str(TARGET / "release/wetgas"), "replay", "benches/meters.toml"]
ROWS = 1_000_000
TOLERANCE = 1e-6


def pvtlib_venturi(dp: float, pressure: float, density: float, fraction: float) -> float:
    found = calculate_flow_wetgas_venturi_ReaderHarrisGraham(
        0.1, 0.06, pressure / 1e5, dp / 100, density, 800, GMF=fraction, kappa=1.3
    )
    return found["MassFlow_gas_corrected"]


def fluids_orifice(dp: float, pressure: float, density: float, _: float) -> float:
    settings = {"D": 0.1, "D2": 0.06, "mu": 1.2e-5, "k": 1.3, "meter_type": "ISO 5167 orifice", "taps": "flange"}
    return 3600 * fluids.differential_pressure_meter_solver(P1=pressure, P2=pressure - dp, rho=density, **settings)


def our_microseconds(name: str) -> float:
    """Criterion's median is in ns, for 1,000 points."""
    return json.loads((TARGET / f"criterion/{name}/new/estimates.json").read_text())["median"]["point_estimate"] / 1e6


def compare(name: str, peer: Callable[..., float], points: list[list[float]]) -> float:
    """Prints one line, and returns the peer's best time for a point, in µs."""
    times = []
    for _ in range(7):
        started = time.perf_counter()
        theirs = [peer(*point) for point in points]
        times.append((time.perf_counter() - started) / len(points) * 1e6)
    replayed = subprocess.run([*REPLAY, POINTS, "--meter", name], capture_output=True, text=True, check=True).stdout
    ours = [float(row["gas_mass_flow [kg/h]"]) for row in csv.DictReader(io.StringIO(replayed))]
    difference = max(abs(a / b - 1) for a, b in zip(ours, theirs, strict=True))
    best, own = min(times), our_microseconds(name)
    print(
        f"{name}: {own:.3f} µs, against {best:.1f} µs for {peer.__name__}: {best / own:.0f} times; they differ by {difference:.1e}"
    )
    if difference > TOLERANCE:
        sys.exit(f"the results differ by more than {TOLERANCE}")
    return best


def replay(points: list[list[float]], peer_microseconds: float) -> None:
    source, output = TARGET / "tmp/million.csv", TARGET / "tmp/million-out.csv"
    with source.open("w") as file:
        file.write("time,dp,pressure,gas_density,gas_mass_fraction\n")
        for row in range(ROWS):
            stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(1_773_446_400 + row))
            file.write(",".join([stamp, *(f"{value:.7g}" for value in points[row % len(points)])]) + "\n")
    runs = []
    for _ in range(3):
        command = ["time", "-f", "%e %M", *REPLAY, source, "--meter", "venturi", "-o", output]
        runs.append(
            [
                float(word)
                for word in subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()[-2:]
            ]
        )
    seconds, kilobytes = sorted(runs)[1]
    ratio = peer_microseconds * ROWS / 1e6 / seconds
    print(
        f"replay of {ROWS} rows: {seconds:.2f} s and {kilobytes * 1.024 / 1e3:.0f} MB: {ratio:.0f} times pvtlib's calculation alone"
    )
    source.unlink()
    output.unlink()


def main() -> None:
    points = [[float(cell) for cell in line.split(",")] for line in POINTS.read_text().splitlines()[1:]]
    venturi = compare("venturi", pvtlib_venturi, points)
    compare("orifice", fluids_orifice, points)
    replay(points, venturi)
    gerg = our_microseconds("gerg-2008")
    for name in ["full-none", "full-friedel", "full-petalas-aziz"]:
        print(f"{name}: {our_microseconds(name):.1f} µs, of which GERG-2008 is {gerg / our_microseconds(name):.0%}")
    print(f"gerg-2008: {gerg:.1f} µs; aga8-detail: {our_microseconds('aga8-detail'):.1f} µs")


if __name__ == "__main__":
    main()
