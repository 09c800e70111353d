"""A fill of time in which a meter was out of the config, as format 2 could hold, is given back. The plant is simulated."""

import pytest
from harness import query
from test_fills import GAS, HOUR, MIDNIGHT, MINUTE, SECOND, Field, outage, seconds


async def filled_while_removed(site, removed, back):
    field = await Field.make(site)
    await outage(field)
    await field.gateway.stop()
    field.assert_outage_is_filled()
    for moment, config in [(removed, "NULL"), (back, "config")]:
        since = round(moment.timestamp() * 1000)
        sql = f"INSERT INTO versions SELECT NULL, meter, {since}, {config} FROM versions WHERE id = 1"
        query(site.state / "wetgas.db", sql)
    return field


@pytest.mark.parametrize("has_inputs", [True, False])
async def test_a_whole_hour_is_given_back_once(site, has_inputs):
    field = await filled_while_removed(site, MIDNIGHT, MIDNIGHT + HOUR)
    before = field.hours()[0]
    if not has_inputs:
        query(site.state / "wetgas.db", "DELETE FROM filled_inputs")
    assert "Hours revised: 1" in (await field.recalc()).stdout
    first, second = field.hours()[:2]
    assert first == before
    assert float(second[GAS] or 0) == 0 and seconds(second, "gap") == 3600 and "filled" not in second["flags"]
    again = (await field.recalc()).stdout
    assert "Nothing changes" in again and "the meter was not in the config" in again


async def test_the_rest_of_an_hour_keeps_its_fill(site):
    field = await filled_while_removed(site, MIDNIGHT + 10 * MINUTE + 15 * SECOND, MIDNIGHT + 30 * MINUTE)
    assert "Hours revised: 1" in (await field.recalc()).stdout
    hour = field.hours()[1]
    assert seconds(hour, "gap") == pytest.approx(1185, abs=0.01)
    assert float(hour[GAS]) == pytest.approx(field.rate(20) * 1215 + field.rate(50) * 1200, rel=1e-4)
    assert "Nothing changes" in (await field.recalc()).stdout
