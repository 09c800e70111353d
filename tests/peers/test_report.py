"""What the report, `restore` and `recalc --file` say of settings that have changed."""

import datetime as dt
import html
import re
import shutil

import pytest
from harness import CONSTANT, QUICK, ROOT, clock_at, meter, query, source, until, wetgas
from past import plant_past
from samples import timeline_config

DAY = ["--from", "2026-03-01", "--to", "2026-03-02"]
SOURCE = source("opc.tcp://127.0.0.1:1")
APPLY = "`wetgas recalc --keep-settings` applies the settings in force"


def change(site, start, *arguments):
    wetgas("change", "add", site.config, "--from", f"2026-03-01 {start}", "--reason", "<b>found", *arguments)


def recalc(site, *options):
    return wetgas("recalc", site.config, *DAY, "--reason", "routine", *options)


async def measured(site, hours=4, **options):
    """The made-up records name no config until they are recalculated."""
    await plant_past(site, meters=1, hours=hours, **options)
    recalc(site, "--keep-settings")


def tables(site, title, period=DAY):
    """The rows of the report's tables whose titles begin so, by title. Times are without the first day's date."""
    page = site.folder / "report.html"
    wetgas("report", site.config, *period, "-o", page)
    text, found = page.read_text().replace("2026-03-01 ", ""), {}
    assert "<b>" not in text
    for part in text.split("<h3>")[1:]:
        rows = [re.findall(r"<td[^>]*>([^<]*)", row) for row in part.split("<tr")]
        if part.startswith(title):
            found[part.split("</h3>")[0]] = [[html.unescape(cell) for cell in row] for row in rows if row]
    return found


def rows(site, title, period=DAY):
    return [row for table in tables(site, title, period).values() for row in table]


def export(site):
    lines = [f"2026-03-01 {minute // 60:02}:{minute % 60:02}:00,30,19.2,17,30" for minute in range(241)]
    (site.folder / "export.csv").write_text("\n".join(["time,dp,ppl,pressure,temperature", *lines]))
    return site.folder / "export.csv"


async def test_a_late_or_withdrawn_change_is_pointed_out_until_it_is_recalculated(site):
    await measured(site)
    assert rows(site, "Warning") == []
    change(site, "01:30", "--to", "2026-03-01 03:00", "element.bore=55 mm")
    assert rows(site, "Warning") == [["01:00", "03:00", "2", APPLY]]
    recalc(site, "--keep-settings")
    assert rows(site, "Warning") == []

    # The hour names both configs already.
    change(site, "01:10", "--to", "2026-03-01 01:30", "element.bore=55 mm")
    assert rows(site, "Warning") == [["01:00", "02:00", "1", APPLY]]
    recalc(site, "--keep-settings")
    wetgas("change", "withdraw", site.config, 1, "--reason", "a slip")
    assert rows(site, "Warning") == [["01:00", "03:00", "2", APPLY]]

    await (await site.run(SOURCE + meter("W1"))).stop()
    gone = "They cannot be recalculated: the meter is no longer in the config"
    assert rows(site, "Warning") == [["01:00", "03:00", "2", gone]]


async def test_a_change_that_moves_no_hour_raises_no_alarm(site):
    await measured(site)
    change(site, "01:00", "minimum_dp=0.01 kPa")
    assert "Nothing changes" in recalc(site, "--keep-settings").stdout
    assert rows(site, "Warning") == []


async def test_a_late_change_is_pointed_out_where_the_inputs_are_gone_but_not_in_an_outage(site):
    await measured(site, gaps=[2])
    query(site.state / "wetgas.db", "DELETE FROM inputs")
    assert rows(site, "Warning") == []
    change(site, "01:00", "element.bore=55 mm")
    why = "They cannot be recalculated: no stored inputs"
    assert rows(site, "Warning") == [["01:00", "02:00", "1", why], ["03:00", "04:00", "1", why]]


async def test_an_outage_has_no_settings_and_a_timely_change_no_warning(site):
    async def run_over(hour, more=""):
        clock = clock_at(dt.datetime(2026, 3, 1, hour, 59, 56, tzinfo=dt.UTC))
        gateway = await site.run(meter(more=f"{CONSTANT}\n{more}"), clock, site=QUICK)
        await until(lambda: gateway.metric("wetgas_storage_commits_total"))
        await until(lambda: any(f"T{hour:02}:" in record["start"] for record in site.records()))
        await gateway.stop()

    await run_over(0)
    change(site, "03:00", "element.bore=55 mm")
    await run_over(4, 'minimum_dp = "1 kPa"')
    uses = [title.split(": ")[1] for title in tables(site, "Settings")]
    assert uses == ["00:00 to 02:00, as measured", "04:00 to 05:00, as measured"]
    assert rows(site, "Warning") == []


async def test_only_the_latest_revision_gives_the_revised_settings(site):
    await measured(site)
    for bore in [55, 56]:
        change(site, "00:00", f"element.bore={bore} mm")
        recalc(site, "--keep-settings")
    ((title, settings),) = tables(site, "Settings").items()
    assert title.endswith("00:00 to 04:00, as revised") and ["element.bore", "56 mm"] in settings


async def test_a_separator_test_is_judged_by_the_plate_of_its_time(site):
    await plant_past(site, meters=1, hours=6, more='chain.liquid = "learned"')
    for start, end in [("00:00", "01:30"), ("03:00", "05:00")]:
        times = ["--start", f"2026-03-01 {start}", "--end", f"2026-03-01 {end}"]
        wetgas("test", "add", site.config, *times, "--gas-flow", "6400 kg/h", "--liquid-flow", "1500 kg/h")
    change(site, "02:00", "element.bore=60.5 mm")
    before = rows(site, "Separator tests")
    change(site, "23:00", "element.bore=40 mm")
    assert rows(site, "Separator tests") == before and [row[8] for row in before] == ["paired", "paired"]
    on_second_plate = ["--from", "2026-03-01 02:00", "--to", "2026-03-01 06:00"]
    assert [row[8] for row in rows(site, "Separator tests", on_second_plate)] == ["old_hardware", "paired"]


async def test_a_later_backdating_is_among_the_changes(site):
    await measured(site)
    site.write(SOURCE + meter("W0", 'element.bore = "61 mm"'))
    recalc(site)
    (row,) = rows(site, "Dated changes")
    assert row[:4] == ["1, backdated", "00:00", "04:00", "element.bore = 61 mm"] and row[4].endswith(": routine")
    assert rows(site, "Warning") == []


async def test_restore_lists_the_changes_of_a_meter_that_the_backup_lacks(site):
    await plant_past(site, meters=1, hours=1)
    wetgas("backup", site.config, site.folder / "old.db")
    await (await site.run(SOURCE + meter("W0") + meter("NEW"))).stop()
    for bore in [55, 56]:
        change(site, "01:00", "--meter", "NEW", f"element.bore={bore} mm")
    wetgas("change", "withdraw", site.config, 1, "--reason", "a slip")
    told = wetgas("restore", site.config, site.folder / "old.db").stderr
    assert re.search(r'NEW, from 2026-03-01T01:00\S+ element.bore = 56 mm \("<b>found"\)', told) and "55 mm" not in told


@pytest.mark.parametrize("has_inputs", [True, False])
async def test_the_advice_of_restore_works(site, has_inputs):
    await measured(site)
    backup = site.folder / "old.db"
    wetgas("backup", site.config, backup)
    if not has_inputs:
        query(backup, "DELETE FROM inputs")
    change(site, "02:00", "element.bore=55 mm")
    told = wetgas("restore", site.config, backup).stderr
    options = re.search(r"`wetgas recalc (.*?)`", told)[1].replace("EXPORT", str(export(site))).split()
    assert ("--file" not in options) == has_inputs and rows(site, "Warning")
    assert "Hours revised" in recalc(site, *options).stdout and rows(site, "Warning") == []


async def test_restore_counts_filled_inputs_as_stored(site):
    await plant_past(site, meters=1, hours=4, gaps=[1, 2], without_inputs=[0, 3])
    recalc(site, "--keep-settings", "--file", export(site))
    wetgas("backup", site.config, site.folder / "old.db")
    change(site, "02:00", "element.bore=55 mm")
    assert "inputs begin at 2026-03-01T0" in wetgas("restore", site.config, site.folder / "old.db").stderr


async def test_recalc_names_each_input_of_a_file_once(site):
    await plant_past(site, meters=1, hours=4, gaps=[1, 2])
    change(site, "02:00", "element.bore=55 mm")
    for options in [["--dry-run"], ["--replace"]]:
        assert recalc(site, "--keep-settings", "--file", export(site), *options).stderr.count("dp from `dp`") == 1


@pytest.mark.parametrize("sample", ["1", "2", "2-killed", "2-outage", "3"])
def test_a_stored_format_raises_no_false_alarm(site, sample):
    shutil.copytree(ROOT / f"tests/data/format-{sample}", site.state)
    site.write(timeline_config() if sample == "3" else meter(more=CONSTANT))
    assert rows(site, "Warning", ["--from", "2026-03-01", "--to", "2026-06-01"]) == []
