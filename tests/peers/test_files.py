"""The file reader: each shape of export must replay to exactly what a clean file gives."""

import datetime as dt
import io
import subprocess
import zoneinfo

import openpyxl
import pytest
from harness import BINARY, table, wetgas

CONFIG = """
[site]
timezone = "Europe/Oslo"
[template.dry]
element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "60 mm" }
gas = { model = "gerg-2008", composition = { methane = 95, ethane = 5 } }
chain = {}
inputs.dp = { column = "{name}.DP", unit = "Pa" }
inputs.pressure = { node = "nsu=urn:plant;s={name}.P", unit = "barg" }
inputs.temperature = { column = "{name}.T", unit = "degC" }
[[meter]]
name = "A"
template = "dry"
"""
OSLO = zoneinfo.ZoneInfo("Europe/Oslo")
NAMES = ["A.DP", "A.P", "A.T"]
VALUES = [(21450.5, 30.25, 12.5), (21980, 30.125, 12.5), (22011.25, 30.5, -3.75), (20800, 29.75, 13)]
START = dt.datetime(2026, 5, 17, 10, 59, 40, tzinfo=dt.UTC)
FLOW = "gas_mass_flow [kg/h]"


def times(start=START, step=10, count=4):
    return [(start + dt.timedelta(seconds=step * index)).astimezone(OSLO) for index in range(count)]


def wide(stamp=dt.datetime.isoformat, number=str, delimiter=",", header=None, moments=None, end="\n"):
    rows = [[stamp(time), *map(number, VALUES[index % 4])] for index, time in enumerate(moments or times())]
    return "".join(delimiter.join(row) + end for row in [header or ["time", *NAMES], *rows])


def pattern(text):
    return lambda time: time.strftime(text)


def long(header, row):
    return (
        header
        + "\n"
        + "".join(
            row(time, name, value) + "\n"
            for time, values in zip(times(), VALUES, strict=True)
            for name, value in zip(NAMES, values, strict=True)
        )
    )


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def serial(time):
    return (time.replace(tzinfo=None) - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


def workbook(split=False):
    book = openpyxl.Workbook()
    book.create_sheet("Empty")
    for row in [["Pad 7"], [], ["Date", "Time", *NAMES] if split else ["Timestamp", *NAMES]]:
        book.active.append(row)
    for time, values in zip(times(), VALUES, strict=True):
        book.active.append([*([time.date(), time.time()] if split else [time.replace(tzinfo=None)]), *values])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def labview(x=lambda index: f"{10 * index},000000"):
    head = "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\nDate\t2026/05/17\nTime\t12:00:00\n***End_of_Header***\t\n\t\n"
    segment = "Channels\t3\nDate\t2026/05/17\nTime\t12:59:40,0\nY_Unit_Label\tPa\tbarg\t°C\nX0\t0,0E+0\nDelta_X\t10,0\n***End_of_Header***\n"
    rows = "".join(
        "\t".join([x(index), *(f"{value:.3f}".replace(".", ",") for value in values)]) + "\n"
        for index, values in enumerate(VALUES)
    )
    return (head + segment + "X_Value\tA.DP\tA.P\tA.T\tComment\n" + rows).replace("\n", "\r\n").encode("cp1252")


LINES = wide(pattern("%d-%b-%y %I:%M:%S %p")).splitlines(keepends=True)
SHAPES = {
    "mark and separator line": "\ufeffsep=;\r\n" + wide(delimiter=";", end="\r\n"),
    "utf-16 tabs": wide(delimiter="\t").encode("utf-16"),
    "utf-16 big-endian, no mark": wide().encode("utf-16-be"),
    "windows-1252 with units": wide(header=["Time", "A.DP [Pa]", "A.P (bar)", "A.T [°C]"]).encode("cp1252"),
    "dashes for units": wide().replace("\n", "\n-,-,-,°C\n", 1),
    "full-width digits": wide(number=lambda value: "".join(chr(ord(c) + 0xFEE0) for c in str(value))),
    "carriage returns": wide(end="\r"),
    "decimal commas and thousands": wide(pattern("%d.%m.%Y %H:%M:%S"), german, ";"),
    "quoted thousands": wide(number=lambda value: f'"{value:,}"'),
    "spaced thousands": wide(number=lambda value: german(value).replace(".", "\u00a0"), delimiter=";"),
    "case and spaces": wide(header=[" TIME ", " a.dp", "A.p ", " TEMPERATURE"], number=lambda value: f" {value} "),
    "report, newest first": "Pad 7, history\n\n"
    + LINES[0]
    + ",Pa,barg,degC\n"
    + "".join(LINES[:0:-1])
    + ",,,\nAverage,21560,30,8\nEnd\n",
    "shuffled": "".join(LINES[index] for index in [0, 3, 1, 4, 2]),
    "header repeated": "".join(LINES[:3] + LINES[:1] + LINES[3:]),
    "day first": wide(pattern("%d/%m/%Y %H:%M:%S")),
    "month first": wide(pattern("%m/%d/%y %I:%M:%S %p")),
    "month name": wide(pattern('"%A, %B %d, %Y %H:%M:%S"')),
    "utc heading": wide(lambda time: f"{time.astimezone(dt.UTC):%F %T}", header=["Time (UTC)", *NAMES]),
    "unnamed time column": wide(header=["", *NAMES]),
    "date and time apart": wide(pattern("%Y-%m-%d,%H:%M:%S"), header=["Date", "Time", *NAMES]),
    "epoch seconds": wide(lambda time: f"{time.timestamp():.0f}"),
    "epoch milliseconds": wide(lambda time: f"{time.timestamp() * 1e3:.0f}"),
    "spreadsheet serial": wide(lambda time: repr(serial(time))),
    "long, with validity": long(
        "VarName;TimeString;VarValue;Validity", lambda time, name, value: f"{name};{time:%d/%m/%Y %T};{german(value)};1"
    )
    + "$RT_OFF$;17/05/2026 13:01:00;0;2\n;;;\n",
    "long, with classic quality": long(
        "Timestamp,Tag Name,Value,Quality", lambda time, name, value: f"{time.isoformat()},{name},{value},192"
    ),
    "time per tag": ",".join(f"{name} Time,{name} ValueY" for name in NAMES)
    + "\n"
    + "".join(
        ",".join(f"{time:%m/%d/%Y %T},{value}" for value in values) + "\n"
        for time, values in zip(times(), VALUES, strict=True)
    ),
    "workbook": workbook(),
    "workbook, date and time apart": workbook(split=True),
    "labview": labview(),
    "labview without x": labview(lambda _: ""),
}


@pytest.fixture
def replay(tmp_path):
    def run(content, *options, expect=0, more=""):
        (tmp_path / "meter.toml").write_text(CONFIG + more)
        (tmp_path / "export").write_bytes(content if isinstance(content, bytes) else content.encode())
        return wetgas("replay", "meter.toml", "export", *options, expect=expect, cwd=tmp_path)

    return run


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_clean_result(replay, shape):
    clean = replay(wide()).stdout
    assert [row["time"] for row in table(clean)] == [f"{time.astimezone(dt.UTC):%FT%TZ}" for time in times()]
    assert replay(SHAPES[shape]).stdout == clean


def test_standard_input_and_totals(replay, tmp_path):
    result = replay(wide())
    assert wetgas("replay", tmp_path / "meter.toml", "-", input=workbook()).stdout.decode() == result.stdout
    rows = table(result.stdout)
    total = sum(float(row[FLOW]) * 10 / 3600 for row in rows[:-1])
    assert float(rows[-1]["gas_mass_total [kg]"]) == pytest.approx(total, rel=1e-12)
    assert f"{total:.7g} kg corrected" in result.stderr and "30s good" in result.stderr


@pytest.mark.parametrize("step", [1200, 3600])
@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_autumn_hour(replay, step, order):
    moments = times(dt.datetime(2026, 10, 24, 23, tzinfo=dt.UTC), step, 12)
    header, *rows = wide(pattern("%F %T"), moments=moments).splitlines(keepends=True)
    assert replay(header + "".join(rows[::order])).stdout == replay(wide(moments=moments)).stdout


def test_words_and_bad_qualities_are_bad_and_counted(replay):
    text = "time,A.DP,A.DP Quality,A.P,A.T\n" + "".join(
        f"{time.isoformat()},{cells},30,12\n"
        for time, cells in zip(
            times(count=6),
            ["9000,Good", "I/O Timeout,", "I/O Timeout,", "9000,Bad", "9000,Uncertain", "NaN,Good"],
            strict=True,
        )
    )
    result = replay(text)
    assert [(row["quality"], bool(row[FLOW])) for row in table(result.stdout)] == [
        ("good", True),
        *[("bad", False)] * 3,
        ("uncertain", True),
        ("bad", False),
    ]
    assert "2 × I/O Timeout" in result.stderr and "1 × quality Bad" in result.stderr


def test_an_empty_cell_is_a_lost_value_unless_the_file_is_sparse(replay):
    once, often = wide().replace(",30.5,", ",,"), wide().replace(",30.5,", ",,").replace(",29.75,", ",,")
    assert [row["flags"] for row in table(replay(once).stdout)] == ["", "", "pressure_missing", ""]
    assert replay(often).stdout == replay(wide().replace(",30.5,", ",30.125,").replace(",29.75,", ",30.125,")).stdout


def test_tags_at_different_times_hold_up_to_the_gap(replay):
    t = [time.isoformat() for time in times(step=60, count=5)]
    text = f"time,tag,value\n{t[0]},A.P,30\n{t[0]},A.T,12\n{t[1]},A.DP,9000\n{t[2]},A.DP,9100\n{t[3]},A.P,31\n{t[4]},A.DP,9200\n"
    assert [row["flags"] for row in table(replay(text).stdout)] == ["dp_missing", "", "", "", ""]
    assert [row["flags"] for row in table(replay(text, "--max-gap", "3 min").stdout)] == [
        "dp_missing",
        "",
        "",
        "",
        "temperature_missing",
    ]
    rows = table(replay(wide(moments=times(count=3) + times(START + dt.timedelta(hours=1), count=1))).stdout)
    assert rows[-1]["gas_mass_total [kg]"] == rows[-2]["gas_mass_total [kg]"]


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        ("time,dp,A.P,A.T\n03/04/2026 08:00,9000,30,12\n", "day first or month first", ["--dates", "day-first"]),
        ("dp;A.P;A.T\n9,123;30;12\n", "thousands separator", ["--decimal", "point"]),
        ("dp [kPa],A.P,A.T\n9,30,12\n", "the config says `Pa`", ["--units", "file"]),
        ("dp,A.P [bara],A.T\n9000,30,12\n", "the config says `bar(g)`", ["--units", "config"]),
        ("time,dp,A.P,A.T\n2026-03-29 02:30,9000,30,12\n", "does not exist", ["--timezone", "UTC"]),
        ("time,dp,A.P,A.T\n0.5,9000,30,12\n", "no date and time", ["--no-times"]),
        ("dp,A.P,A.T,quality\n9000,30,12,0\n", "good in one system", ["--good-quality", "0"]),
    ],
)
def test_what_the_file_does_not_settle_stops_and_names_the_option(replay, text, message, option):
    refused = replay(text, expect=1)
    assert message in refused.stderr and option[0] in refused.stderr and refused.stdout == ""
    assert table(replay(text, *option).stdout)[0]["quality"] == "good"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "time;A.DPP;A.P;A.T\n2026-01-01;1;2;3\n",
            "the nearest is `A.DPP`. The file's columns are: time, A.DPP, A.P, A.T",
        ),
        (wide(number=german), "more cells than the header"),
        (wide().replace("2026-05-17T12:59:50+02:00", "soon"), "line 3 has values"),
        (wide(header=["time", "A.DP", "A.P", "A.T", "a.dp"]), "two columns"),
        ("time,A.DP,A.P,A.T\n", "no rows"),
        ("", "empty"),
        (b"\x7fELF\x02\x01\x01\0\0", "not text"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_named_and_leaves_the_output_alone(replay, tmp_path, content, message):
    (tmp_path / "out.csv").write_text("precious")
    assert message in replay(content, "-o", "out.csv", expect=1).stderr
    assert (tmp_path / "out.csv").read_text() == "precious" and len(list(tmp_path.iterdir())) == 3


def test_the_input_is_never_overwritten(replay, tmp_path):
    (tmp_path / "alias").symlink_to("export")
    for name in ["./export", "alias", "meter.toml"]:
        assert "is an input" in replay(wide(), "-o", name, expect=2).stderr


def test_several_meters(replay):
    more = '[[meter]]\nname = "=B"\ntemplate = "dry"\n[[meter]]\nname = "C"\ntemplate = "dry"\n'
    side_by_side = replay("A.DP,A.P,A.T,=B.DP,=B.P,=B.T\n9000,30,12,4000,20,10\n", more=more)
    assert [row["meter"] for row in table(side_by_side.stdout)] == ["A", "'=B"] and "left out: C" in side_by_side.stderr
    assert (
        replay("meter,dp,pressure,temperature\nA,9000,30,12\n=B,4000,20,10\n", more=more).stdout == side_by_side.stdout
    )
    assert table(side_by_side.stdout)[0]["gas_mass_total [kg]"] == ""


def test_rows_calculated_on_several_threads_equal_those_calculated_in_sequence(replay):
    text = wide(moments=times(count=3000))
    # A hold makes each reading depend on the last, though here it is never used.
    assert replay(text).stdout == replay(text, more='inputs.dp.hold = "1 s"').stdout


def test_a_frozen_dp_is_seen_on_a_chain_that_could_be_calculated_on_several_threads(replay):
    dps = [9000 + row if row < 3000 or row > 3200 else 500 for row in range(4000)]
    text = "time,dp,A.P,A.T\n" + "".join(f"{1_780_000_000 + 10 * row},{dp},30,12\n" for row, dp in enumerate(dps))
    frozen = [row for row, cells in enumerate(table(replay(text).stdout)) if "dp_frozen" in cells["flags"]]
    assert frozen == list(range(3181, 3201))


def test_a_file_in_time_order_streams_in_constant_memory(replay, tmp_path):
    # A hold keeps it to one worker, whose queues take up to 4 MB. Keeping the extra values would take 16 MB.
    replay(wide(), more='inputs.dp.hold = "1 s"')
    peaks = []
    for count in [30_000, 200_000]:
        with (tmp_path / "big.csv").open("w") as file:
            file.write("time,A.DP,A.P,A.T\n")
            file.writelines(f"{1_780_000_000 + second},0,30,12\n" for second in range(count))
        process = subprocess.Popen(
            [BINARY, "replay", "meter.toml", "big.csv"], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        # The process cannot end while its last lines are unread.
        assert all(process.stdout.readline() for _ in range(count - 2000))
        with open(f"/proc/{process.pid}/status") as status:
            peaks += [int(line.split()[1]) for line in status if line.startswith("VmHWM")]
        process.communicate()
    assert peaks[1] - peaks[0] < 8000
