"""Prints the figures of docs/faults.md."""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/peers"))

from faults import CHAINS, FAULTS, Day, healthy, wrong_among_good

SEEDS = range(8)

with tempfile.TemporaryDirectory() as scratch:
    for fault in FAULTS:
        print(
            f"{fault.__name__}: {100 * wrong_among_good(Path(scratch), fault, SEEDS):.1f} % of Good readings are wrong"
        )
    shares = []
    for day in (Day(chain, seed) for chain in CHAINS for seed in SEEDS):
        healthy(day)
        shares.append(day.replay(Path(scratch))[0][360:].mean())
    print(f"healthy: {100 * sum(shares) / len(shares):.2f} % Good, and {100 * min(shares):.2f} % on the worst day")
