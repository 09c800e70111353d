"""`recalc` keeps a file out of the time that the clock repeated, and says what it leaves alone."""

import signal

import pytest
from harness import query, until
from test_fills import GAS, MIDNIGHT, MINUTE, NO_FILLS, RETURN, SECOND, Field, seconds


async def test_a_step_back_and_a_kill_cost_no_gas_and_are_named(site):
    field = await Field.make(site)
    field.configure(settings=NO_FILLS)
    gateway = await field.run(MIDNIGHT - 8 * SECOND)
    await until(lambda: query(site.state / "wetgas.db", "SELECT * FROM records"), 30)
    # The second pass crosses the end of a minute, so that a part of it is stored.
    await field.set_clock(-40 * MINUTE - 7 * SECOND)
    await until(lambda: "T23:20:03" <= gateway.meter()["time"][10:] < "T23:21", 30)
    await gateway.stop(signal.SIGKILL)
    await field.run_briefly(RETURN)
    second = field.hours()[1]

    gaps = "gaps are left alone in the hours from 2026-05-02T00:00:00+00:00 to 2026-05-02T01:00:00+00:00: the clock stepped"
    repeated = "the file is not used from 2026-05-01T23:19:00+00:00 to 2026-05-02T00:0"
    export = ["--file", field.export()]
    for options in [export, [*export, "--replace"], ["--estimate"]]:
        said = (await field.recalc(*options)).stdout
        assert gaps in said and "too few" not in said, said
        assert (repeated in said) == ("--file" in options), said
        first, after = field.hours()[:2]
        assert seconds(first, "filled") == pytest.approx(19 * 60, abs=0.1)
        assert float(after[GAS]) == pytest.approx(float(second[GAS]), rel=1e-3)
        assert seconds(after, "gap") == pytest.approx(seconds(second, "gap"), abs=0.1)
