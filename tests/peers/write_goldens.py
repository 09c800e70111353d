"""Writes the pinned data that the arguments name. tests/write-goldens runs it with the binary to take them from."""

import argparse
import asyncio
import contextlib
import logging
import shutil
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

from golden import GOLDEN, RUNS, Outputs
from harness import Site
from samples import read_timeline, recover_fleet, write_golden_state, write_killed_fleet, write_timeline


@contextlib.asynccontextmanager
async def new_site() -> AsyncIterator[Site]:
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder))
        async with contextlib.AsyncExitStack() as site.cleanup:
            yield site


def save(outputs: Outputs, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in outputs.items():
        (folder / name).write_text(text)


async def write_expected() -> None:
    for name, run in RUNS.items():
        async with new_site() as site:
            outputs = await run(site)
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(GOLDEN / "expected" / name)
        save(outputs, GOLDEN / "expected" / name)


async def write_fleet(folder: Path) -> None:
    async with new_site() as site:
        await write_killed_fleet(site, folder)
    async with new_site() as site:
        shutil.copytree(folder, site.state)
        save(await recover_fleet(site), folder)


async def main() -> None:
    parser = argparse.ArgumentParser(prog="tests/write-goldens BINARY")
    sample = parser.add_mutually_exclusive_group()
    sample.add_argument("--state", type=Path, metavar="NEW_FOLDER", help="write a state like tests/data/golden/state")
    sample.add_argument("--fleet", type=Path, metavar="NEW_FOLDER", help="write the state of 16 meters after a kill")
    sample.add_argument("--timeline", type=Path, metavar="NEW_FOLDER", help="write a state with dated changes")
    options = parser.parse_args()
    if (folder := options.state or options.fleet or options.timeline) and folder.exists():
        parser.error(f"{folder} exists, and a stored sample is never written again")
    if options.state:
        async with new_site() as site:
            await write_golden_state(site, options.state)
    elif options.fleet:
        await write_fleet(options.fleet)
    elif options.timeline:
        async with new_site() as site:
            await write_timeline(site, options.timeline)
            save(read_timeline(site), options.timeline)
    else:
        await write_expected()


if __name__ == "__main__":
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    asyncio.run(main())
