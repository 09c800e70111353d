"""Exports that are easy to misread: each gives the right rows, or stops with the option that settles it."""

import csv
import datetime as dt
import gzip
import io
import math
import random
import zipfile
import zoneinfo
from pathlib import Path

import openpyxl
import pytest
from harness import table, wetgas

HARD = Path(__file__).parents[1] / "data" / "hard-files"
METER = (HARD / "meter.toml").read_text()
CLEAN = (HARD / "reference.csv").read_text()
RIGHT = [("2026-03-14T08:00:00Z", 20), ("2026-03-14T08:01:00Z", 21.5), ("2026-03-14T08:02:00Z", 23)]
SETTLED_BY = {"year-first-a.csv": ["--dates", "year-first"], "status-not-quality-a.csv": ["--quality-column", "none"]}


def dps(output):
    """Each row's time and its DP in kPa, by the orifice equation."""

    def dp(row):
        flow = float(row["gas_mass_flow [kg/h]"]) / 3600 / (0.6 * float(row["expansibility"]) * math.pi / 4 * 0.05**2)
        return round(flow**2 * (1 - 0.5**4) / (2 * float(row["gas_density [kg/m3]"])) / 1000, 6)

    return [(row.get("time"), "bad" if row["quality"] == "bad" else dp(row)) for row in table(output)]


@pytest.fixture
def replay(tmp_path):
    def run(content, *options, expect=0, config=METER):
        (tmp_path / "meter.toml").write_text(config)
        (tmp_path / "export").write_bytes(content if isinstance(content, bytes) else content.encode())
        return wetgas("replay", "meter.toml", "export", *options, expect=expect, cwd=tmp_path)

    return run


@pytest.mark.parametrize("case", table((HARD / "expected.csv").read_text()), ids=lambda case: case["file"])
def test_each_hard_file(case):
    command = ["replay", HARD / case["config"], HARD / case["file"], *case["options"].split()]
    if option := SETTLED_BY.get(case["file"]):
        assert case["may_stop"] == "yes" and option[0] in wetgas(*command, expect=1).stderr
    rows = dps(wetgas(*command, *(option or [])).stdout)
    assert (rows[0][0], rows[-1][0]) == (case["first_utc"], case["last_utc"])
    assert [dp for _, dp in rows] == [dp if dp == "bad" else float(dp) for dp in case["dp_kpa"].split()]


def rows(head, row, tail=""):
    """`row` is a format with the minute m and the DP in kPa, mbar and Pa."""
    lines = [row.format(m=m, dp=dp, mbar=f"{10 * dp:g}", pa=f"{1000 * dp:g}") for m, (_, dp) in enumerate(RIGHT)]
    return "\n".join([head, *lines, tail])


TAGS, REST, TIME = "FT1_DP,FT1_P,FT1_T", "{dp},50.5,30.5", "2026-03-14 08:0{m}:00"
LONG = "FT1_DP,{0},{{dp}}{1}\nFT1_P,{0},50.5{1}\nFT1_T,{0},30.5{1}"
READ = {
    "year, month and day apart": rows(f"Year,Month,Day,Hour,Minute,{TAGS}", "2026,3,14,8,{m}," + REST),
    "digits for the time of day": rows(f"Date,Time,{TAGS}", "20260314,80{m}," + REST),
    "a spreadsheet's day zero": rows(f"Date,Time,{TAGS}", "2026-03-14 00:00,1899-12-30 08:0{m}:00," + REST),
    "periods with dates": rows(f"Span,{TAGS}", "14.03.2026 08:0{m} - 14.03.2026 08:0{m}:59," + REST),
    "offset column": rows(f"Time,UTC Offset,{TAGS}", "2026-03-14 13:3{m},+05:30," + REST),
    "zone column": rows(f"Time,Time Zone,{TAGS}", "2026-03-14 09:0{m},Europe/Oslo," + REST),
    "zone in the title": rows(f"Time zone: UTC+3\nTime,{TAGS}", "2026-03-14 11:0{m}," + REST),
    "zone in the row of units": rows(f"Time,{TAGS}\nUTC-6,kPa,barg,°C", "2026-03-14 02:0{m}," + REST),
    "offset in the title": rows(f"UTC Offset (min),180\nTime,{TAGS}", "2026-03-14 11:0{m}," + REST),
    "a true minus in the heading": rows(f"Time (UTC \u22123),{TAGS}", "2026-03-14 05:0{m}," + REST),
    "the source's time": rows(f"ServerTimestamp,SourceTimestamp,{TAGS}", "2026-03-14 09:0{m}," + f"{TIME},{REST}"),
    "local and UTC": rows(f"Local Time,Time UTC,{TAGS}", "2026-03-14 09:0{m}," + f"{TIME},{REST}"),
    "time after each value": rows("FT1_DP,Stamp,FT1_P,Stamp,FT1_T,Stamp", f"{{dp}},{TIME},50.5,{TIME},30.5,{TIME}"),
    "statistics in the heading": rows("Time,FT1_DP (Max),FT1_DP (Avg),FT1_P Avg,FT1_T", f"{TIME},99,{REST}"),
    "statistics under one heading": rows("Time,FT1_DP,,FT1_P,FT1_T\n,Max,Mean,,", f"{TIME},99,{REST}"),
    "long, with other names": rows("Sensor,When,Result", LONG.format(TIME, "")),
    "long, with no header": rows("", LONG.format(TIME, "")),
    "long, of two wells": rows("Tag,Time,Value,Well", LONG.format(TIME, ",FT1") + "\n" + f"FT1_DP,{TIME},7,FT2"),
    "a well's status beside a quality": rows(f"Time,Status,Quality,{TAGS}", f"{TIME},Flowing,Good,{REST}"),
}
# Each with the options that settle it. The stop must name the first of them.
STOPS = {
    "units above the header": (rows(f",mbar,barg,degC\nTime,{TAGS}", TIME + ",{mbar},50.5,30.5"), "--units file"),
    "unit in a description": (rows(f"Time,{TAGS}\n,DP in mbar,Line,Line", TIME + ",{mbar},50.5,30.5"), "--units file"),
    "unit in a title": (rows(f"# FT1_DP: mbar\nTime,{TAGS}", TIME + ",{mbar},50.5,30.5"), "--units file"),
    "unit after the name": (rows("Time,FT1_DP_mbar,FT1_P,FT1_T", TIME + ",{mbar},50.5,30.5"), "--units file"),
    "unit in the cell": (rows(f"Time,{TAGS}", TIME + ",{pa} Pa,50.5,30.5"), "--units file"),
    "column of units": (rows("Time,FT1_DP,Unit,FT1_P,FT1_T", TIME + ",{pa},Pa,50.5,30.5"), "--units file"),
    "units in a title": (rows(f"Units: mbar / barg / degC\nTime,{TAGS}", TIME + ",{mbar},50.5,30.5"), "--units file"),
    "absolute, in a row": (rows(f"Time,{TAGS}\n,kPa,bar,degC\n,diff,abs,", f"{TIME},{REST}"), "--units file"),
    "a town in the heading": (rows(f"Time (Perth),{TAGS}", "2026-03-14 16:0{m}," + REST), "--timezone Australia/Perth"),
    "a zone in a trailer": (rows(f"Time,{TAGS}", "2026-03-14 11:0{m}," + REST, "All times UTC+3"), "--timezone UTC+3"),
    "two rows of units": (rows(f"Time,{TAGS}\n,mbar,barg,K\n,kPa,barg,degC", f"{TIME},{REST}"), "--unit-row 3"),
    "a row of factors": (rows(f"Time,{TAGS}\nScale,0.1,1,1", f"{TIME},{REST}"), "--first-row 3"),
    "a vague offset": (rows(f"Time,Offset,{TAGS}", "2026-03-14 10:0{m},2," + REST), "--offset-column Offset"),
    "abbreviation in a heading": (rows(f"Time (CST),{TAGS}", "2026-03-14 02:0{m}," + REST), "--timezone UTC-6"),
    "a Windows zone": (
        rows(f"Zone: (UTC-06:00) Central Time\nTime,{TAGS}", "2026-03-14 03:0{m}," + REST),
        "--timezone America/Chicago",
    ),
    "a time of its own kind": (rows(f"Stamp,{TAGS}", "2026|073|08:0{m}," + REST), "--time-format %Y|%j|%H:%M"),
    "other wells": (rows(f"Well,Time,{TAGS}", f"W7,{TIME},{REST}\nW8,{TIME}.5,9,9,9"), "--where Well=W7"),
    "other wells, in any language": (rows(f"Brønn,Time,{TAGS}", f"A,{TIME},{REST}\nB,{TIME}.5,9,9,9"), "--where 1=A"),
    "collapsed times": (rows(f"Time,{TAGS}", f"{TIME},9,9,9\n{TIME},{REST}"), "--same-time last"),
    "a column of flags": (rows(f"Time,{TAGS},Flag", f"{TIME},{REST},{{m}}"), "--ignore-column Flag"),
    "two of one name": (rows(f"Time,FT1_DP,{TAGS}", f"{TIME},9,{REST}"), "--ignore-column 2"),
    "two values a row": (rows("Tag,Time,Scaled,Counts", LONG.format(TIME, ",4095")), "--value-column Scaled"),
    "spaces for commas": (rows(f"Time,{TAGS}", f"2026-03-14T08:0{{m}},{REST}").replace(",", " "), "--delimiter space"),
}


@pytest.mark.parametrize("kind", READ)
def test_other_spellings_are_read(replay, kind):
    assert dps(replay(READ[kind]).stdout) == RIGHT


@pytest.mark.parametrize("kind", STOPS)
def test_what_may_bear_on_the_rows_stops_until_it_is_settled(replay, kind):
    text, options = STOPS[kind]
    option, value = options.split()
    refused = replay(text, expect=1)
    assert option in refused.stderr and refused.stdout == ""
    assert dps(replay(text, option, value).stdout) == RIGHT
    setting = f'[files]\n{option[2:].replace("-", "_")} = "{value}"\n'
    assert dps(replay(text, config=setting + METER).stdout) == RIGHT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Time,FT1_P,FT1_DP,FT1_T\n2026-03-14 08:03:00,50.5,20,30.5\n", "another table"),
        (CLEAN + ",mbar,barg,degC\n2026-03-14 08:03:00,200,50.5,30.5\n", "another table"),
        (CLEAN + "14 Xyz 2026 08:03,20,50.5,30.5\n", "cannot be read"),
        (rows(f"Time,{TAGS}", TIME + ",{dp}~,50.5,30.5"), "no number that can be read"),
        (rows(f"Time,{TAGS}", f"{TIME},{REST}").replace("21.5", "21.5 kPa").replace(",23", ",230 mbar"), "its unit"),
        (rows(f"Meter,Time,{TAGS}", f"FT2,{TIME},{REST}"), "in rows that name it"),
        ("Meter: FT1\n" + CLEAN + "Meter: FT2\n" + CLEAN.replace("08:", "09:"), "another meter"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_right_is_refused(replay, text, message):
    assert message in replay(text, expect=1).stderr


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["14/03/26"], "2026-03-14"),
        (["25/03/24", "26/03/24"], "2024-03-25"),
        (["03/14/26"], "2026-03-14"),
        (["20/03/24", "20/03/25"], None),
        (["26.03.14"], None),
        (["26-03-30"], None),
    ],
)
def test_the_year_is_last_unless_the_rows_or_the_date_speak_against_it(replay, dates, first):
    result = replay(f"Time,{TAGS}\n" + "".join(f"{date} 08:00,20,50,30\n" for date in dates), expect=0 if first else 1)
    assert dps(result.stdout)[0][0].startswith(first) if first else "--dates year-first" in result.stderr


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Questionable", "False True False"),
        ("PercentGood", "100 50 100"),
        ("Quality", "133 16 0"),
        ("Q", "192 64 192"),
        ("Sts", "Good Uncertain Good"),
    ],
)
def test_a_doubt_in_any_code_is_not_good(replay, heading, cells):
    lines = [f"{line},{cell}" for line, cell in zip(CLEAN.splitlines(), [heading, *cells.split()], strict=True)]
    assert [row["quality"] for row in table(replay("\n".join(lines)).stdout)] == ["good", "uncertain", "good"]


def test_it_says_how_it_read_the_file(replay):
    told = replay(rows(f"Pad 7\nDay,Time,{TAGS},Quality\n,,mbar,bar,,", "14/03/2026,9:0{m},{mbar},50,30,Good"),
                  "--units", "file", "--timezone", "UTC+1").stderr  # fmt: skip
    for fact in [
        "header: row 2, units in row 3",
        "time: `Day` and `Time`, as `14/03/2026 9:00`, day first, in UTC+01 (as given)",
        "dp from `FT1_DP` in mbar (the file's)",
        "temperature from `FT1_T` in degC (the config's)",
        "quality: `Quality`",
        "span: 2026-03-14T08:00:00Z to 2026-03-14T08:02:00Z",
    ]:
        assert told.index(fact) < told.index("corrected")


def test_a_wrong_setting_is_found_by_check(tmp_path):
    (tmp_path / "c.toml").write_text('[files]\ndates = "sideways"\n' + METER)
    assert "day-first" in wetgas("check", tmp_path / "c.toml", expect=2).stderr


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(text):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(text)):
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_the_one_table_that_has_the_inputs_is_taken_from_an_archive(replay):
    assert dps(replay(zipped({"readme.txt": "FT1_DP is the DP", "a/data.xlsx": workbook(CLEAN)})).stdout) == RIGHT
    both = zipped({"march.csv": CLEAN, "april.csv": CLEAN.replace("-03-", "-04-")})
    assert "--sheet" in replay(both, expect=1).stderr
    assert dps(replay(both, "--sheet", "march.csv").stdout) == RIGHT
    assert "cut short" in replay(gzip.compress(CLEAN.encode())[:-9], expect=1).stderr


def test_what_unpacks_without_bound_is_refused(replay):
    def changed(packed, name, change):
        archive = zipfile.ZipFile(io.BytesIO(packed))
        members = {member: archive.read(member) for member in archive.namelist()}
        return zipped(members | {name: change(members[name])})

    huge = b" " * 120_000_000
    repeats = b'<table:table-row table:number-rows-repeated="900000"><table:table-cell office:value-type="float" '
    repeats += (
        b'office:value="' + b"1" * 999 + b'" table:number-columns-repeated="100"/></table:table-row></table:table>'
    )
    for bomb in [
        gzip.compress(huge, 6),
        zipped({"a.csv": huge}),
        changed(workbook(CLEAN), "xl/styles.xml", lambda xml: xml + huge),
        changed(
            (HARD / "other-workbook-b.ods").read_bytes(),
            "content.xml",
            lambda xml: xml.replace(b"</table:table>", repeats, 1),
        ),
    ]:
        assert "limit of" in replay(bomb, expect=1).stderr


@pytest.mark.parametrize("config", ["lab-average-a.toml", "lab-heading-a.toml"])
def test_a_labs_calibration_goes_through_the_same_reader(config, tmp_path):
    def first_c(path):
        return float(table(wetgas("replay", path, HARD / "reference.csv").stdout)[0]["discharge_coefficient"])

    assert first_c(HARD / config) == pytest.approx(0.6035062, abs=1e-7)
    (tmp_path / config).write_text((HARD / config).read_text())
    certificate = (
        "Certificate 12\nPoint,Re (x10^6),Cd\n#1,1.192,0.6\n#2,1.400,0.6\n#3,2.382,0.62\nMean value,1.658,0.607"
    )
    (tmp_path / config).with_suffix(".csv").write_bytes(workbook(certificate))
    assert first_c(tmp_path / config) == pytest.approx(0.6035062, abs=1e-7)


DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%y/%m/%d", "%d-%b-%y", "%y-%m-%d", "%b %d %Y", "%Y%m%d"]
CLOCKS = ["%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%H.%M.%S", "%H%M", "%H:%M:%S.%f"]
UNITS = {"kPa": 1, "mbar": 10, "Pa": 1000, "hPa": 10, "bar": 0.01, "millibar": 10}


def random_export(chance, points):
    """The same points as some historian might write them."""
    pick = chance.choice
    zone = zoneinfo.ZoneInfo(pick(["UTC", "UTC", "Europe/Oslo", "America/Chicago", "Asia/Kolkata"]))
    offset = points[0][0].astimezone(zone).strftime("%z")
    zone_name = pick([zone.key, f"UTC{offset[:3]}:{offset[3:]}", f"GMT{offset}"])
    zone_in = pick(["heading", "title", "cell", "column", "abbreviation"] + 5 * [None] * (zone.key == "UTC"))
    unit = pick(list(UNITS))
    unit_in = pick(["heading", "row", "row above", "cell", "column", "title"] + 5 * [None] * (unit == "kPa"))
    delimiter, is_long, is_apart, has_other_well = pick(",;\t|"), pick([0, 0, 1]), pick([0, 1]), pick([0, 0, 1])
    mark = "." if delimiter == "," else pick(".,")
    date, clock = pick(DATES), pick(CLOCKS) + {"cell": " %z", "abbreviation": " %Z"}.get(zone_in, "")
    time_heading = pick(["Time", "Timestamp", "Zeit", "Logged"]) + f" ({zone_name})" * (zone_in == "heading")
    quality = pick([None, ("Quality", "Good", "Bad"), ("Quality", "192", "24"), ("Confidence", "100", "0")])
    well_heading = pick(["Well", "Meter Name", "Station", "Puits"])
    if is_long and unit_in in ["heading", "row", "row above", "title"]:
        unit_in = "column"

    def cells(time, dp, well):
        local = time.astimezone(zone)
        row = {"Date": f"{local:{date}}", time_heading: f"{local:{clock}}"}
        row = row if is_apart else {time_heading: " ".join(row.values())}
        row |= {"UTC Offset": f"{local:%z}"} if zone_in == "column" else {}
        row |= {well_heading: well} if has_other_well else {}
        value = f"{(7 if dp == 'bad' else dp) * UNITS[unit]:g}".replace(".", mark) + f" {unit}" * (unit_in == "cell")
        judged = {quality[0]: quality[2 if dp == "bad" else 1]} if quality else {}
        value = value if quality or dp != "bad" else "I/O Timeout"
        if is_long:
            tags = [("FT1_DP", value, unit), ("FT1_P", "50", "barg"), ("FT1_T", "30", "°C")]
            return [row | {"Tag": tag, "Value": v} | ({"Unit": u} if unit_in == "column" else {}) | judged for tag, v, u in tags]  # fmt: skip
        row |= {"FT1_DP" + f" [{unit}]" * (unit_in == "heading"): value}
        return [row | ({"FT1_DP Unit": unit} if unit_in == "column" else {}) | {"FT1_P": 50, "FT1_T": 30} | judged]

    records = [(time, dp, "FT1") for time, dp in points]
    records += [(time + dt.timedelta(minutes=1), 44, "FT2") for time, _ in points] * has_other_well
    records = pick([records, records[::-1], sorted(records, key=lambda record: record[0])])
    body = [row for record in records for row in cells(*record)]
    units = [[{"FT1_DP": unit, "FT1_P": "barg", "FT1_T": "°C"}.get(name, "") for name in body[0]]]
    lines = [["History of pad 7"]] * pick([0, 1]) + [[f"Time zone: {zone_name}"]] * (zone_in == "title")
    lines += [["FT1_DP", "Orifice", unit]] * (unit_in == "title") + units * (unit_in == "row above") + [list(body[0])]
    lines += [["", *["described"] * (len(body[0]) - 1)]] * pick([0, 1]) * (not is_long) + units * (unit_in == "row")
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=pick(["\n", "\r\n"]), quoting=pick([0, 1]))
    writer.writerows(lines + [list(row.values()) for row in body] + [["End of report"]] * pick([0, 1]))
    content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return pick([content, content, gzip.compress(content), zipped({"export.csv": content})])


def test_a_table_in_any_layout_gives_the_clean_result_or_a_stop(replay):
    read = 0
    for seed in range(400):
        chance = random.Random(seed)
        start = dt.datetime(
            2026, chance.choice([1, 2, 5, 7]), chance.randint(1, 25), chance.randint(0, 23), tzinfo=dt.UTC
        )
        step = dt.timedelta(minutes=chance.choice([2, 30, 600]))
        points = [(start + place * step, dp) for place, dp in enumerate([20, 21.5, "bad", 23.25, 19])]
        content = random_export(chance, points)
        result = replay(content, "--units", "file", expect=None)
        if result.returncode == 0:
            assert dps(result.stdout) == [(f"{time:%FT%TZ}", dp) for time, dp in points], (seed, result.stderr)
            read += 1
        else:
            assert result.returncode == 1 and " --" in result.stderr and not result.stdout, (seed, result.stderr)
    assert read > 200
