"""Faults of the disk and the database that may not cost a total."""

import datetime as dt
import resource
import shutil
import signal
import struct
import subprocess
from pathlib import Path

import pytest
from asyncua import ua
from harness import BINARY, CONSTANT, QUICK, Gateway, audit, clock_at, meter, query, until, wetgas

STEADY = meter(more=CONSTANT)
MANY = "".join(meter(f"M{index}", CONSTANT + '\ninterval = "50 ms"') for index in range(60))
EVERY_CYCLE = '[history]\ninterval = "50 ms"'


async def grown(gateway, name="FT-101", cycles=5):
    """The total, once it has moved on."""
    before = (await gateway.cycles(cycles, name))[-1]["gas_mass_total"]
    return await until(lambda: (total := gateway.meter(name)["gas_mass_total"]) > before and total)


def forget_marks(site):
    for mark in site.state.glob("totals.mark-*"):
        mark.unlink()


async def test_history_makes_way_for_totals_on_a_small_disk(site):
    if subprocess.run(["unshare", "-rm", "true"], check=False).returncode:
        pytest.skip("this machine allows no mount namespace")
    site.write(MANY + STEADY, site=QUICK, more=EVERY_CYCLE)
    site.state.mkdir()
    mount = 'mount -t tmpfs -o size=4m tmpfs "$0" && exec "$@"'
    command = ["unshare", "-rm", "sh", "-c", mount, site.state, BINARY, "run", site.config]
    gateway = await site.spawn(command, kind=Gateway).ready()
    await until(lambda: gateway.metric("wetgas_storage_shed_total") > 5000, 300)
    await grown(gateway)
    assert gateway.metric("wetgas_storage_fault") == 0

    # Another program now takes all that is left.
    other = Path(f"/proc/{gateway.process.pid}/root{site.state}/other")
    with pytest.raises(OSError, match="No space"):
        other.write_bytes(bytes(4 << 20))
    await grown(gateway, cycles=15)
    await until(lambda: gateway.metric("wetgas_storage_fault") == 0)


async def test_a_lowered_cap_gives_space_back(site):
    database = site.state / "wetgas.db"
    gateway = await site.run(MANY, site=QUICK, more=EVERY_CYCLE)
    await grown(gateway, "M0")
    # Up to 256 kB of spare pages are kept, and the tables need up to 200 kB.
    size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    await until(lambda: query(database, size)[0][0] > 260 * 4096, 180)
    await gateway.stop()
    full = database.stat().st_size
    await site.run(MANY, site=QUICK, more=EVERY_CYCLE + '\nmax_size = "16 kB"')
    await until(lambda: database.stat().st_size < full / 2, 60)


@pytest.mark.parametrize("harm", ["deleted", "damaged"])
async def test_a_lost_log_of_commits_takes_no_total_back(site, harm):
    await (await site.run(STEADY, site=QUICK)).stop()
    gateway = await site.run()
    total = await grown(gateway)
    await gateway.stop(signal.SIGKILL)
    log = site.state / "wetgas.db-wal"
    if harm == "deleted":
        log.unlink()
    else:
        damaged = bytearray(log.read_bytes())
        damaged[200] ^= 1
        log.write_bytes(damaged)
    gateway = await site.run()
    assert gateway.meter()["gas_mass_total"] >= total
    await gateway.becomes("good", flag="totals_recovered")
    assert gateway.logged("has gone back") and await until(lambda: audit(site, "totals_recovered"))


@pytest.mark.parametrize("has_marks", [True, False])
async def test_a_flipped_bit_in_a_total_is_not_published(site, has_marks):
    gateway = await site.run(STEADY, site=QUICK)
    await grown(gateway)
    await gateway.stop()
    database = site.state / "wetgas.db"
    ((total,),) = query(database, "SELECT gas_mass FROM totals")
    (flipped,) = struct.unpack("<d", struct.pack("<Q", struct.unpack("<Q", struct.pack("<d", total))[0] ^ 1 << 55))
    query(database, f"UPDATE totals SET gas_mass = {flipped!r}")
    if not has_marks:
        forget_marks(site)
    gateway = await site.run(STEADY, site='commit_interval = "60 s"')
    reading = await gateway.becomes("good", flag="totals_recovered")
    assert total * (1 - 1e-9) <= reading["gas_mass_total"] < total + reading["gas_mass_flow"] / 3600 * 30


@pytest.mark.parametrize("harm", ["folder deleted", "file deleted", "log deleted", "moved over", "copied over"])
async def test_a_running_gateway_saves_what_it_has_to_a_sound_database(site, harm):
    gateway = await site.run(STEADY, site=QUICK)
    await grown(gateway)
    database, old = site.state / "wetgas.db", site.folder / "old.db"
    wetgas("backup", site.config, old)
    await grown(gateway)
    {
        "folder deleted": lambda: subprocess.run(["rm", "-rf", site.state], check=False),
        "file deleted": database.unlink,
        "log deleted": (site.state / "wetgas.db-wal").unlink,
        "moved over": lambda: old.rename(database),
        "copied over": lambda: shutil.copyfile(old, database),
    }[harm]()
    total = await grown(gateway, cycles=10)
    await gateway.stop(signal.SIGKILL)
    assert query(database, "PRAGMA integrity_check") == [("ok",)]
    assert query(database, "SELECT gas_mass FROM totals")[0][0] >= total
    assert audit(site, "database_rescued") and audit(site, "start")
    assert (await site.run()).meter()["gas_mass_total"] >= total


async def test_a_start_with_no_database_says_so(site):
    gateway = await site.run(STEADY, site=QUICK)
    total = await grown(gateway)
    await gateway.stop()
    (site.state / "wetgas.db").unlink()
    gateway = await site.run()
    assert (await gateway.becomes("good", flag="totals_recovered"))["gas_mass_total"] >= total
    await gateway.stop()
    (site.state / "wetgas.db").unlink()
    forget_marks(site)
    gateway = await site.run()
    await grown(gateway)
    await until(lambda: gateway.logged("begin at zero") and audit(site, "database_created"))


async def test_daily_backups_are_rotated_and_restore_a_ruined_database(site):
    site.write(STEADY, site=QUICK + "\nbackups = 2")
    backups = site.state / "backups"
    for day in [1, 2, 3]:
        gateway = await site.run(environment=clock_at(dt.datetime(2026, 5, day, 12, tzinfo=dt.UTC)))
        await until(lambda day=day: list(backups.glob(f"*2026-05-0{day}.db")))
        total = await grown(gateway)
        assert "stop" in wetgas("restore", site.config, expect=1).stderr
        await gateway.stop()
    assert [path.name[-13:] for path in sorted(backups.iterdir())] == ["2026-05-02.db", "2026-05-03.db"]

    database = site.state / "wetgas.db"
    database.write_bytes(database.read_bytes()[:9000])
    assert "wetgas restore" in wetgas("run", site.config, expect=1).stderr
    wetgas("restore", site.config, site.config, expect=1)
    wetgas("restore", site.config)
    assert 9000 in [path.stat().st_size for path in site.state.glob("wetgas.db.replaced-*")]
    assert len(site.records("--kind", "daily")) == 2 and audit(site, "database_restored")
    assert (await site.run()).meter()["gas_mass_total"] >= total


async def test_a_refused_reset_has_no_effect(site):
    site.write(STEADY, site='commit_interval = "2 s"')
    site.add_user("olga", "operator")
    gateway = await site.run()
    olga = await site.historian(gateway, "olga")
    total = await grown(gateway)
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    with pytest.raises(ua.UaStatusCodeError):
        await olga.call("ResetTotals")
    resource.prlimit(gateway.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    await until(lambda: gateway.meter()["gas_mass_total"] > total)
    await gateway.stop()
    ((stored, booked),) = query(
        site.state / "wetgas.db",
        """SELECT (SELECT gas_mass FROM totals), sum(gas_mass)
           FROM (SELECT * FROM records UNION ALL SELECT * FROM open_records) WHERE kind = 'hourly'""",
    )
    assert stored == pytest.approx(booked) and not audit(site, "operator_action")


@pytest.mark.parametrize("is_running", [True, False])
async def test_a_removed_meter_is_closed_and_a_renamed_one_keeps_its_past(site, is_running):
    noon = clock_at(dt.datetime(2026, 5, 1, 12, 10, tzinfo=dt.UTC))
    gateway = await site.run(meter("GONE", CONSTANT) + meter("OLD", CONSTANT), noon, site=QUICK)
    total = await grown(gateway, "OLD")
    site.write(meter("NEW", CONSTANT + '\nformerly = "OLD"'), site=QUICK)
    if is_running:
        await gateway.reload()
    else:
        await gateway.stop()
        gateway = await site.run(environment=noon)
    assert gateway.meter("NEW")["gas_mass_total"] >= total
    await gateway.stop()
    ((gone,),) = query(
        site.state / "wetgas.db", "SELECT gas_mass FROM totals JOIN meters ON id = meter WHERE name = 'GONE'"
    )
    for kind in ["hourly", "daily"]:
        (record,) = site.records("--kind", kind)
        assert (record["meter"], float(record["gas_mass [kg]"])) == ("GONE", pytest.approx(gone))
    assert [(entry["old"], entry["new"]) for entry in audit(site, "meter_renamed")] == [("OLD", "NEW")]
    assert (await (await site.run(environment=noon)).becomes("good", "NEW"))["flags"] == ""


async def test_a_record_of_two_bases_is_flagged(site):
    for hour, minute, degrees in [(12, 10, 15), (12, 20, 0), (13, 10, 0), (14, 10, 0)]:
        clock = clock_at(dt.datetime(2026, 5, 1, hour, minute, tzinfo=dt.UTC))
        gateway = await site.run(STEADY, clock, site=f'{QUICK}\nbase_temperature = "{degrees} degC"')
        await grown(gateway, cycles=1)
        await gateway.stop()
    mixed, plain = site.records("--kind", "hourly")
    assert "base_changed" in mixed["flags"] and "base_changed" not in plain["flags"]
    assert float(plain["base_temperature [degC]"]) == pytest.approx(0)
    (change,) = audit(site, "site_changed")
    assert (change["subject"], change["old"], change["new"]) == ("site.base_temperature", "15 degC", "0 degC")


async def run_at(site, day, hour, minute=10, name="FT-101"):
    """Returns the total."""
    gateway = await site.run(environment=clock_at(dt.datetime(2026, 5, day, hour, minute, tzinfo=dt.UTC)))
    total = await grown(gateway, name, cycles=2)
    await gateway.stop()
    return total


@pytest.mark.parametrize("name, formerly", [("B", "A"), ("A", None), ("B", None), ("C", "B")])
async def test_a_restore_from_before_a_renaming_takes_no_total_back(site, name, formerly):
    site.write(meter("A", CONSTANT), site=QUICK)
    await run_at(site, 1, 12, name="A")
    wetgas("backup", site.config, site.folder / "old.db")
    site.write(meter("B", CONSTANT + '\nformerly = "A"'), site=QUICK)
    total = await run_at(site, 1, 12, 20, "B")
    wetgas("restore", site.config, site.folder / "old.db")
    site.write(meter(name, CONSTANT + (f'\nformerly = "{formerly}"' if formerly else "")), site=QUICK)
    gateway = await site.run(environment=clock_at(dt.datetime(2026, 5, 1, 12, 30, tzinfo=dt.UTC)))
    assert gateway.meter(name)["gas_mass_total"] >= total
    await gateway.becomes("good", name, "totals_recovered")
    await gateway.stop()
    await run_at(site, 1, 13, name=name)
    (hour,) = site.records("--meter", name)
    assert hour["end"].startswith("2026-05-01T13:00") and len(audit(site, "totals_recovered")) == 1


async def test_backups_of_a_new_database_do_not_push_out_the_lost_one(site):
    site.write(STEADY, site=QUICK + "\nbackups = 1")
    for day in [1, 2, 3, 4]:
        gateway = await site.run(environment=clock_at(dt.datetime(2026, 5, day, 12, tzinfo=dt.UTC)))
        await until(lambda day=day: list(site.state.glob(f"backups/*2026-05-0{day}.db")))
        await gateway.stop()
        if day == 2:
            (site.state / "wetgas.db").unlink()
    assert [path.name[-5:] for path in sorted(site.state.glob("backups/*"))] == ["02.db", "04.db"]
    assert "2026-05-02.db" in wetgas("restore", site.config, expect=2).stderr


async def test_records_lost_under_a_running_gateway_show_as_a_gap(site):
    site.write(STEADY, site=QUICK)
    await run_at(site, 1, 22)
    wetgas("backup", site.config, site.folder / "old.db")
    await run_at(site, 1, 23)
    gateway = await site.run(environment=clock_at(dt.datetime(2026, 5, 2, 1, 10, tzinfo=dt.UTC)))
    await grown(gateway)
    shutil.copyfile(site.folder / "old.db", site.state / "wetgas.db")
    await until(lambda: gateway.logged("show as a gap"))
    await gateway.stop()
    for kind, end in [("hourly", "2026-05-02T01:00"), ("daily", "2026-05-02T00:00")]:
        records = site.records("--kind", kind)
        assert records[-1]["end"].startswith(end) and all("totals_recovered" in it["flags"] for it in records)
        assert float(records[0]["gas_mass [kg]"]) > 0


async def test_a_total_that_is_rebuilt_from_the_records_keeps_its_reset(site):
    site.write(STEADY, site=QUICK)
    site.add_user("olga", "operator")
    gateway = await site.run(environment=clock_at(dt.datetime.now(dt.UTC).replace(minute=10)))
    olga = await site.historian(gateway, "olga")
    await grown(gateway, cycles=15)
    await olga.call("ResetTotals")
    await gateway.stop()
    ((total,),) = query(site.state / "wetgas.db", "SELECT gas_mass FROM totals")
    query(site.state / "wetgas.db", "UPDATE totals SET gas_mass = 1e9")
    forget_marks(site)
    await (await site.run(environment=clock_at(dt.datetime.now(dt.UTC).replace(minute=20)))).stop()
    (entry,) = audit(site, "totals_recovered")
    assert query(site.state / "wetgas.db", "SELECT gas_mass FROM totals")[0][0] < total + 3, entry
