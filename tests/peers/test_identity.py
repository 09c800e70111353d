"""A meter keeps its own past whatever it is called, and each hour keeps the dry baseline of its time."""

import datetime as dt
import json
import shutil
import struct
import zlib

import pytest
from harness import CONSTANT, QUICK, ROOT, audit, clock_at, meter, query, until, wetgas

WELL_TEST = f'{CONSTANT}\nchain.liquid = "well-test"'
CORNER_TAPS = 'element.taps = "corner"'
DAY = ["--from", "2026-05-01", "--to", "2026-05-02"]
# How formats 1 and 2 described the harness's meter beside a baseline.
RELEASED_HARDWARE = "orifice none 1.000000e-1 6.000000e-2 0.000000e0 6.000000e0 4.500000e-5 0.000000e0 0.000000e0"


def moment(hour, minute=10):
    return dt.datetime(2026, 5, 1, hour, minute, tzinfo=dt.UTC)


async def start(site, hour, minute=10, body=None):
    if body is not None:
        site.write(body, site=QUICK)
    return await site.run(environment=clock_at(moment(hour, minute)))


async def operator(site, gateway):
    return await site.historian(gateway, "olga")


def prepare(site, body):
    site.write(body, site=QUICK)
    site.add_user("olga", "operator")


def named(name, more, formerly=None):
    return meter(name, more + (f'\nformerly = "{formerly}"' if formerly else ""))


async def swap_names(site, gateway, more):
    for body in [
        named("SPARE", more, "A") + named("B", more),
        named("SPARE", more) + named("A", more, "B"),
        named("B", more, "SPARE") + named("A", more),
    ]:
        site.write(body, site=QUICK)
        await gateway.reload()


def recalc(site, *options):
    return wetgas("recalc", site.config, *DAY, "--reason", "a check", *options).stdout


def wetness(site, name="FT-101"):
    """Liquid over gas by the hour of the day, as last revised."""
    hours = site.records("--kind", "hourly", "--revised", "--meter", name)
    return {
        int(hour["start"][11:13]): float(hour["liquid_mass [kg]"]) / float(hour["gas_mass [kg]"])
        for hour in hours
        if float(hour["gas_mass [kg]"])
    }


async def test_swapped_names_keep_their_own_tests_and_audit_entries(site):
    prepare(site, meter("A", WELL_TEST) + meter("B", WELL_TEST))
    gateway = await start(site, 10)
    olga = await operator(site, gateway)
    await olga.call("EnterWellTest", 8000.0, 800.0, moment(9), meter="A")
    await olga.call("EnterWellTest", 8000.0, 2400.0, moment(9), meter="B")
    await gateway.cycles(5, "A")
    await swap_names(site, gateway, WELL_TEST)
    await gateway.stop()
    await (await start(site, 11)).stop()

    recalc(site)
    assert wetness(site, "B")[10] == pytest.approx(0.1, rel=1e-3)
    assert wetness(site, "A")[10] == pytest.approx(0.3, rel=1e-3)
    for name, first_name, renamings in [("B", "A", ["SPARE", "B"]), ("A", "B", ["A"])]:
        log = site.records("--kind", "audit", "--meter", name)
        assert [entry["meter"] for entry in log if entry["event"] == "operator_action"] == [first_name]
        assert [entry["new"] for entry in log if entry["event"] == "meter_renamed"] == renamings


async def test_a_released_backup_gives_no_total_to_the_well_that_took_over_a_name(site):
    shutil.copytree(ROOT / "tests/data/format-2", site.state)
    shutil.copyfile(site.state / "wetgas.db", site.folder / "old.db")
    gateway = await start(site, 10, body=named("OLD", CONSTANT, "FT-101"))
    site.write(meter("OLD", CONSTANT) + meter("FT-101", CONSTANT.replace("50 kPa", "0 kPa")), site=QUICK)
    await gateway.reload()
    await gateway.cycles(3, "OLD")
    total = gateway.meter("OLD")["gas_mass_total"]
    await gateway.stop()

    wetgas("restore", site.config, site.folder / "old.db")
    assert site.records("--meter", "OLD") and not site.records("--meter", "FT-101")
    gateway = await start(site, 11)
    assert gateway.meter("OLD")["gas_mass_total"] >= total > 0
    assert gateway.meter("FT-101")["gas_mass_total"] == 0


def write_released_marks(site, histories):
    """The stored totals in version 1 of the marks. Each history is a meter's name and then its former ones."""
    sql = "SELECT name, resets, accounted_until, gas_mass, liquid_mass FROM totals JOIN meters ON id = meter"
    totals = {name: rest for name, *rest in query(site.state / "wetgas.db", sql)}
    body = struct.pack("<4q", 1_000_000, max(until for _, until, _, _ in totals.values()), 0, 0)
    for names in histories:
        resets, until, gas, liquid = totals[names[0]]
        body += bytes([len(names) - 1]) + b"".join(struct.pack("<H", len(name)) + name.encode() for name in names)
        body += struct.pack("<IqI2d", resets, until, 0b11, gas, liquid)
    body = zlib.compress(body, wbits=-15)
    for path in site.state.glob("totals.mark-*"):
        path.write_bytes(struct.pack("<2I", len(body), zlib.crc32(body)) + body)


async def rename(site, gateway, wells, *steps):
    """`wells` has each meter's settings by its name."""
    for old, new in steps:
        wells[new] = wells.pop(old)
        body = "".join(named(name, more, old if name == new else None) for name, more in wells.items())
        site.write(body, site=QUICK)
        await gateway.reload()
    await gateway.cycles(3, steps[-1][1])


def stored_names(site):
    return [name for (name,) in query(site.state / "wetgas.db", "SELECT name FROM meters ORDER BY id")]


SHUT_IN = CONSTANT.replace("50 kPa", "0 kPa")
SWAP = [("A", "SPARE"), ("B", "A"), ("SPARE", "B")]


@pytest.mark.parametrize(
    "second, steps, histories",
    [
        (SHUT_IN, SWAP, [["B", "SPARE", "A"], ["A", "B"]]),
        (CONSTANT, SWAP, [["B", "SPARE", "A"], ["A", "B"]]),
        (SHUT_IN, SWAP * 2, [["A", "B", "SPARE"], ["B", "SPARE", "A"]]),
        (CONSTANT, [("A", "OLD"), ("B", "A")], [["OLD", "A"], ["A", "B"]]),
    ],
    ids=["swapped", "swapped twins", "swapped back", "passed on"],
)
async def test_released_marks_follow_their_meters_into_any_backup(site, second, steps, histories):
    wells = {"A": CONSTANT, "B": second}
    gateway = await site.run(meter("A", CONSTANT) + meter("B", second), site=QUICK)
    await until(lambda: gateway.metric("wetgas_storage_commits_total"))
    await gateway.cycles(3, "A")
    wetgas("backup", site.config, site.folder / "before.db")
    await rename(site, gateway, wells, *steps)
    wetgas("backup", site.config, site.folder / "after.db")
    await gateway.cycles(3, "A")
    await gateway.stop()
    names = [history[0] for history in histories]
    assert stored_names(site) == names

    for backup in [None, "before.db", "after.db"]:
        write_released_marks(site, histories)
        if backup:
            (site.state / "wetgas.db").unlink()
            wetgas("restore", site.config, site.folder / backup)
        gateway = await site.run()
        assert [gateway.meter(name)["gas_mass_total"] > 0 for name in names] == [True, second == CONSTANT]
        await gateway.stop()
        assert stored_names(site) == names, backup


@pytest.mark.parametrize("is_lost", [False, True])
async def test_names_that_are_swapped_after_an_upgrade_keep_their_totals_in_a_released_backup(site, is_lost):
    """A database that begins at the upgrade shares no identity with the backup."""
    shutil.copytree(ROOT / "tests/data/format-2", site.state)
    shutil.copyfile(site.state / "wetgas.db", site.folder / "old.db")
    if is_lost:
        (site.state / "wetgas.db").unlink()
    wells = {"FT-101": CONSTANT, "M0": SHUT_IN}
    gateway = await start(site, 10, body=meter("FT-101", CONSTANT) + meter("M0", SHUT_IN))
    await rename(site, gateway, wells, ("FT-101", "SPARE"), ("M0", "FT-101"), ("SPARE", "M0"))
    total = gateway.meter("FT-101")["gas_mass_total"]
    await gateway.stop()

    wetgas("restore", site.config, site.folder / "old.db")
    gateway = await start(site, 11)
    assert gateway.meter("FT-101")["gas_mass_total"] == total
    await gateway.stop()
    assert stored_names(site)[:2] == ["M0", "FT-101"]


def test_a_released_audit_log_gives_its_actions_to_the_meters_that_they_were_for(site):
    shutil.copytree(ROOT / "tests/data/format-2", site.state)
    site.write(meter(more=CONSTANT))
    database = site.state / "wetgas.db"
    query(database, "INSERT INTO meters (id, name) VALUES (71, 'B'), (72, 'A')")
    for time, (name, event, subject, old) in enumerate(
        [
            ("A", "operator_action", "ResetTotals", ""),
            ("SPARE", "meter_renamed", "name", "A"),
            ("A", "meter_renamed", "name", "B"),
            ("A", "operator_action", "ResetTotals", ""),
            ("B", "meter_renamed", "name", "SPARE"),
            ("B", "operator_action", "ResetTotals", ""),
        ]
    ):
        query(database, f"INSERT INTO audit VALUES (NULL, {time}, '{name}', '{event}', '', '{subject}', '{old}', '')")
    recalc(site, "--keep-settings")
    assert query(database, "SELECT meter, time FROM actions WHERE meter > 70") == [(71, 0), (71, 5), (72, 3)]


async def dry_plr(gateway):
    return (await gateway.cycles(2))[-1]["intermediate"]["dry_plr"]


async def take_baseline(site, gateway):
    """The constant PLR is 0.64, so the gas is dry from now on."""
    await gateway.cycles(11)
    assert await (await operator(site, gateway)).call("TakeDryBaseline") == pytest.approx(0.64)


async def run_hours(site, *hours):
    for hour in hours:
        gateway = await start(site, hour)
        await gateway.cycles(3)
        await gateway.stop()


async def past_with_baseline(site):
    """Hour 9 has no baseline, 10 gets one, and 11 and 12 have it. Returns how wet hour 9 is."""
    prepare(site, meter(more=CONSTANT))
    await run_hours(site, 9)
    gateway = await start(site, 10)
    await take_baseline(site, gateway)
    await gateway.stop()
    await run_hours(site, 11, 12, 13)
    before = wetness(site)
    assert before[9] > 0.01 and before[11] == before[12] == pytest.approx(0, abs=1e-5)
    return before[9]


async def test_only_plain_recalc_backdates_a_baseline_and_that_lasts(site):
    wet = await past_with_baseline(site)
    gateway = await start(site, 13, 30)
    await gateway.becomes("good")
    await (await operator(site, gateway)).call("HoldInputs", 600.0)
    await gateway.stop()
    recalc(site, "--keep-settings")
    assert [wetness(site)[hour] for hour in (9, 11)] == pytest.approx([wet, 0], abs=1e-5)

    assert "the operator's dry baseline = 0.64" in recalc(site)
    assert wetness(site)[9] == pytest.approx(0, abs=1e-5) and len(audit(site, "settings_backdated")) == 1
    assert "Nothing changes" in recalc(site, "--keep-settings") and "Nothing changes" in recalc(site)
    assert not any("function_check" in hour["flags"] for hour in site.records("--revised"))


async def test_a_late_plate_ends_a_baseline_until_it_is_withdrawn(site):
    wet = await past_with_baseline(site)
    gateway = await start(site, 13, 30)
    span = ["--from", "2026-05-01 11:00", "--to", "2026-05-01 12:00"]
    wetgas("change", "add", site.config, *span, "--reason", "a plate", "element.bore=60.5 mm")
    await until(lambda: audit(site, "baseline_dropped"))
    recalc(site, "--keep-settings")
    assert wetness(site)[11] > 0.01 and wetness(site)[12] == pytest.approx(wet, rel=1e-3)

    wetgas("change", "withdraw", site.config, 1, "--reason", "another well's")
    await until(lambda: gateway.meter()["intermediate"]["dry_plr"] == pytest.approx(0.64))
    recalc(site, "--keep-settings")
    assert [wetness(site)[hour] for hour in (9, 11, 12)] == pytest.approx([wet, 0, 0], abs=1e-5)


@pytest.mark.parametrize("is_running", [True, False])
async def test_other_taps_drop_a_baseline_but_not_for_its_own_time(site, is_running):
    prepare(site, meter(more=CONSTANT))
    gateway = await start(site, 10)
    await take_baseline(site, gateway)
    await gateway.stop()
    await run_hours(site, 11)
    body = meter(more=f"{CONSTANT}\n{CORNER_TAPS}")
    gateway = await start(site, 12, body=None if is_running else body)
    if is_running:
        site.write(body, site=QUICK)
        await gateway.reload()
    assert abs(await dry_plr(gateway) - 0.64) > 0.005
    await gateway.stop()
    assert len(audit(site, "baseline_dropped")) == 1
    recalc(site, "--keep-settings")
    assert wetness(site)[11] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("taps, is_kept", [("", True), (CORNER_TAPS, False)])
async def test_a_released_baseline_outlasts_the_upgrade_only_with_the_same_taps(site, taps, is_kept):
    shutil.copytree(ROOT / "tests/data/format-1", site.state)
    database = site.state / "wetgas.db"
    overrides = json.dumps({"baseline": {"plr": 0.64, "hardware": RELEASED_HARDWARE}})
    query(database, f"UPDATE totals SET overrides = '{overrides}' WHERE meter = 1")
    query(
        database,
        """INSERT INTO audit SELECT NULL, max(time), 'FT-101', 'operator_action', 'olga', 'TakeDryBaseline', '', '0.64'
           FROM audit WHERE event = 'stop'""",
    )
    gateway = await start(site, 10, body=meter(more=f"{CONSTANT}\n{taps}"))
    assert (await dry_plr(gateway) == pytest.approx(0.64)) == is_kept
    await gateway.stop()
    assert len(audit(site, "baseline_dropped")) == (0 if is_kept else 1)
