import asyncio
import contextlib
import inspect
import logging

import pytest
from harness import Site

logging.getLogger("asyncua").setLevel(logging.CRITICAL)


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs `async def` tests, and ends whatever their site started."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}

    async def run():
        async with contextlib.AsyncExitStack() as arguments["site"].cleanup:
            await asyncio.wait_for(pyfuncitem.obj(**arguments), 300)

    asyncio.run(run())
    return True
