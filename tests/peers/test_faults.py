"""Faults of real wells and controllers are never Good and wrong."""

import asyncio
import itertools

import numpy as np
import pytest
from asyncua import ua
from faults import CHAINS, FAULTS, ROWS, Day, healthy, wrong_among_good
from harness import ROOT, meter, source, table, until, wetgas
from plant import Plant

CASES = ROOT / "tests/data/field-cases"


def field_case(name, meter, config=CASES / "meters.toml"):
    rows = table(wetgas("replay", config, CASES / f"{name}.csv", "--meter", meter).stdout)
    for row, given in zip(rows, table((CASES / f"{name}.csv").read_text()), strict=True):
        row["error"] = abs(float(given["true_gas_mass_flow"] or "nan") / float(row["gas_mass_flow [kg/s]"]) - 1)
    return rows


@pytest.mark.parametrize(
    "name, meter, flag",
    [
        *itertools.product(["leaking-tap", "reversed-plate"], ["BASELINE"], ["plr_below_dry"]),
        *itertools.product(["leaking-tap"], ["DRY", "TESTED", "WELLSTREAM"], ["plr_below_dry"]),
        ("wetter-than-tested", "TESTED", "tap_contradicts_liquid"),
        ("wellstream", "WELLSTREAM", "below_dew_point"),
    ],
)
def test_a_field_case_is_flagged(name, meter, flag):
    assert all(row["quality"] == "uncertain" and flag in row["flags"] for row in field_case(name, meter))


@pytest.mark.parametrize("name, meter", [("liquid-in-a-dry-meter", "DRY"), ("slugs", "PLR")])
def test_a_field_case_is_covered(name, meter):
    good = [row for row in field_case(name, meter) if row["quality"] == "good"]
    assert good and all(row["error"] < float(row["uncertainty [%]"]) / 100 for row in good)


def test_a_late_third_tap_spoils_one_scan():
    rows = field_case("late-third-tap", "PLR")
    assert [row["quality"] for row in rows].count("good") == len(rows) - 1
    assert max(row["error"] for row in rows) < 0.005


def test_drift_at_no_flow_gives_no_liquid_on_any_chain():
    for name in ["PLR", "TESTED", "WELLSTREAM"]:
        assert {row["liquid_mass_flow [kg/s]"] for row in field_case("shut-in-drift", name)} == {"0.0"}
    assert "may read 125 Pa at no flow" in wetgas("check", CASES / "meters.toml").stderr
    assert wetgas("check", ROOT / "config/starter.toml").stderr == ""


@pytest.mark.parametrize("fault", FAULTS)
def test_a_simulated_day_with_a_fault(tmp_path, fault):
    assert wrong_among_good(tmp_path, fault, range(2)) <= 0.05


@pytest.mark.parametrize("chain", ["well-test", "known", "dry"])
def test_a_tap_with_no_measured_baseline_still_covers_slugs_and_a_flood(tmp_path, chain):
    for is_wet in [np.arange(ROWS) % 20 < 2, True]:
        day = Day(chain, 3, has_baseline=False)
        day.loading[day.during] += (np.full(ROWS, 0.17) * is_wet)[day.during]
        day.measure()
        good, within, _ = day.replay(tmp_path)
        assert (good & ~within)[day.during].mean() < 0.01


def test_a_gross_leak_is_flagged_before_the_mean_follows_it(tmp_path):
    day = Day("known", 3)
    day.measure()
    day.ppl[day.during] *= 0.85
    assert not day.replay(tmp_path)[0][day.during].any()


@pytest.mark.parametrize("chain", ["plr-iso-11583", "learned", "dry"])
def test_noise_that_is_not_averaged_is_counted_and_not_taken_for_liquid(tmp_path, chain):
    day = Day(chain, 3, noise=0.01, averaging="0 s")
    day.measure()
    good, within, rows = day.replay(tmp_path)
    assert (good & ~within).sum() <= 0.05 * good.sum()
    assert sum("wet_gas_suspected" in row["flags"] for row in rows) < 0.01 * ROWS


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("noise", [0.002, 0.01])
def test_a_healthy_noisy_well_stays_good_and_its_total_holds(tmp_path, chain, noise):
    totals = []
    for day in (Day(chain, 1, noise=1e-7), Day(chain, 1, noise)):
        healthy(day)
        good, _, rows = day.replay(tmp_path)
        totals.append(float(rows[-1]["gas_mass_total [kg]"]) - float(rows[360]["gas_mass_total [kg]"]))
    assert good[360:].mean() >= 0.99 and totals[1] == pytest.approx(totals[0], rel=noise / 4)


def test_hourly_means_get_a_warning_or_use_their_flow_time(site):
    site.write(meter())

    def replay(heading, cells, *options):
        rows = "".join(
            f"2026-03-01T{hour:02}:00:00Z,{cells[0] + hour * 1e-9},{cells[1]},17,30,{cells[2]}\n" for hour in range(4)
        )
        result = wetgas(
            "replay", site.config, "-", *options, input=f"time,dp,ppl,pressure,temperature,{heading}\n{rows}"
        )
        return float(table(result.stdout)[-1]["gas_mass_total [kg]"]), result.stderr

    # Three hours of twenty minutes each.
    true = site.calc(dp=48, ppl=30.6)["gas_mass_flow"]
    total, summary = replay("remark", (16, 10.2, "x"))
    assert total > 1.7 * true and "square-root error" in summary
    for heading, value in [("Flow Time [min]", 20), ("flow_time (h)", 1 / 3), ("FlowTime", 20), ("flow_time", 1200)]:
        total, summary = replay(heading, (48, 30.6, value))
        assert total == pytest.approx(true) and "square-root error" in summary and "add a" not in summary
    assert replay("flow_time [s]", (16, 10.2, 1200), "--means", "whole")[0] == pytest.approx(true)


def test_a_file_has_fault_columns_limit_bits_and_overrides_too(site):
    site.write(meter(more='inputs.pressure.fault_column = "PT_FLT"'))
    cells = ["False,192", "TRUE,192", "1,192", ",192", "0,216", "0,194"]
    rows = "".join(f"2026-03-01T00:00:0{second}Z,50,32,17,30,{row}\n" for second, row in enumerate(cells))
    found = table(
        wetgas("replay", site.config, "-", input=f"time,dp,ppl,pressure,temperature,PT_FLT,quality\n{rows}").stdout
    )
    assert [row["quality"] for row in found] == ["good", "bad", "bad", "uncertain", "uncertain", "uncertain"]


async def test_an_inputs_own_quality_or_fault_tag(site):
    plant = await Plant.started(site)
    await plant.add("DP.Fault", False)
    await plant.add("P.Quality", 192)
    nodes = 'inputs.dp.fault_node = "nsu=urn:plant;s=DP.Fault"\ninputs.dp.hold = "1 h"\n'
    nodes += 'inputs.pressure.quality_node = "nsu=urn:plant;s=P.Quality"'
    gateway = await site.run(source(plant.url) + meter(more=nodes))
    await gateway.becomes("good")
    await plant.set("DP.Fault", True)
    await gateway.becomes("uncertain", flag="dp_bad|dp_held")
    assert "fault tag reads true" in (await site.command("check", site.config, "--connect", expect=1)).stdout
    await plant.set("DP.Fault", False)
    await plant.set("P.Quality", 24)
    await gateway.becomes("bad", flag="pressure_bad")
    await plant.set("P.Quality", 192, ua.StatusCodes.BadNoCommunication)
    await gateway.becomes("uncertain", flag="pressure_uncertain")


async def test_a_controller_in_stop_is_not_believed(site):
    plant = await Plant.started(site)
    await plant.add("Beat", 0)
    beat = 'security = "none"\nheartbeat = "nsu=urn:plant;s=Beat"\nheartbeat_timeout = "2 s"'
    gateway = await site.run(source(plant.url, beat) + meter())
    await gateway.becomes("bad", flag="dp_source_stopped")
    assert {reading["quality"] for reading in await gateway.cycles(5)} == {"bad"}
    assert "heartbeat tag is still" in (await site.command("check", site.config, "--connect", expect=1)).stdout

    async def run():
        for count in itertools.count(1):
            await plant.set("Beat", count)
            await asyncio.sleep(0.2)

    running = asyncio.create_task(run())
    await gateway.becomes("good")
    await site.command("check", site.config, "--connect")
    running.cancel()
    await gateway.becomes("bad", flag="dp_source_stopped")


async def set_service_level(plant, level):
    await plant.server.write_attribute_value(
        ua.NodeId(ua.ObjectIds.Server_ServiceLevel), ua.DataValue(ua.Variant(level, ua.VariantType.Byte))
    )


@pytest.mark.parametrize("fault", ["no data", "all bad"])
async def test_the_backup_is_tried_when_the_main_server_has_nothing(site, fault):
    main, backup = await Plant.started(site), await Plant.started(site)
    await backup.set("FT-101.DP", 49.0)
    gateway = await site.run(source(main.url, f'security = "none"\nbackup_endpoint = "{backup.url}"') + meter())
    assert (await gateway.becomes("good"))["inputs"]["dp"]["value"] == 50
    if fault == "no data":
        await set_service_level(main, 1)
    else:
        for tag in ["DP", "PPL", "P", "T"]:
            await main.set(f"FT-101.{tag}", 1.0, ua.StatusCodes.BadNoCommunication)
    await until(lambda: gateway.meter()["inputs"]["dp"]["value"] == 49)
    assert gateway.metric("wetgas_source_on_backup") == 1


async def test_a_lone_server_with_no_data_is_not_believed(site):
    plant = await Plant.started(site)
    await set_service_level(plant, 0)
    gateway = await site.run(source(plant.url) + meter())
    await until(lambda: "ServiceLevel is 0" in (gateway.api("status")["sources"][0]["cause"] or ""))
    assert gateway.meter()["quality"] == "bad"
    site.write(source(plant.url, 'security = "none"\nignore_service_level = true') + meter())
    await gateway.reload()
    await gateway.becomes("good")


async def test_an_index_means_the_same_well_after_both_sides_restart(site):
    plant = await Plant.started(site)
    gateway = await site.run(source(plant.url) + meter(more='inputs.dp.node = "ns=2;s=FT-101.DP"'))
    await gateway.becomes("good")
    await until((site.state / "namespaces.json").exists)
    await gateway.stop(9)
    await plant.stop()
    shifted = await Plant.make(site, namespaces=("urn:other", "urn:plant"), port=plant.port)
    await shifted.add("FT-101.DP", 49.0, "urn:other")
    await shifted.start()
    assert (await (await site.run()).becomes("good"))["inputs"]["dp"]["value"] == 50
    assert "nsu=urn:plant;s=FT-101.DP" in (await site.command("check", site.config, "--connect")).stdout


async def test_check_ends_with_the_flows_and_warns_of_gauge_against_absolute(site):
    plant = await Plant.started(site)
    unit = ua.EUInformation(DisplayName=ua.LocalizedText("bar"), Description=ua.LocalizedText("bar, absolute"))
    await plant.node("FT-101.P").add_property(ua.NodeId("P.Units", 2), ua.QualifiedName("EngineeringUnits"), unit)
    site.write(source(plant.url) + meter())
    report, expected = (await site.command("check", site.config, "--connect")).stdout, site.calc()
    assert "That is absolute, and the config says gauge" in report
    name, mass, standard, *_, quality = report.splitlines()[-1].split()
    assert (name, quality) == ("FT-101", "good")
    flows = [expected["gas_mass_flow"], expected["gas_standard_flow"]]
    assert [float(mass), float(standard)] == pytest.approx(flows, rel=1e-4)
