"""Times `wetgas recalc` over a month of 50 simulated meters, every hour of which changes."""

import asyncio
import contextlib
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/peers"))

import harness
from past import plant_past

METERS, DAYS = 50, 31
harness.BINARY = harness.BINARY.parents[1] / "release/wetgas"


async def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        site = harness.Site(Path(folder))
        async with contextlib.AsyncExitStack() as site.cleanup:
            await plant_past(site, METERS, 24 * DAYS)
        started = time.monotonic()
        period = ["--from", "2026-03-01", "--to", "2026-04-01"]
        result = harness.wetgas("recalc", site.config, *period, "--reason", "benchmark")
        print(f"{result.stdout.splitlines()[-1]}\n{METERS} meters, {DAYS} days: {time.monotonic() - started:.1f} s")


asyncio.run(main())
