"""The present binary gives what the released one gave."""

import re

import pytest
from golden import GOLDEN, RUNS
from golden_compare import differences

EXPECTED = GOLDEN / "expected"
MOST_SHOWN = 40

# The release's report counts an outage as measured, and a superseded revision as revised. These are the true hours.
AROUND_OUTAGE = "00:00 to 03:00 and 05:00 to 08:00"
UNTIL_EDIT = "00:00 to 03:00 and 05:00 to 07:00"
HOURS_OF_SETTINGS = {
    "report": {
        "12b938c7be68": f"{AROUND_OUTAGE}, as measured",
        "ff532e2777be": f"{AROUND_OUTAGE}, as measured",
        "ca3fb16e8171": f"{UNTIL_EDIT}, as measured",
        "d8ebc42104e8": f"{AROUND_OUTAGE}, as measured",
    },
    "recalc": {
        "12b938c7be68": f"{AROUND_OUTAGE}, as measured",
        "ff532e2777be": f"{AROUND_OUTAGE}, as measured; 00:00 to 08:00, as revised",
        "ca3fb16e8171": f"{UNTIL_EDIT}, as measured; 03:00 to 05:00, as revised",
        "2769dca04705": f"07:00 to 08:00, as measured; {AROUND_OUTAGE}, as revised",
        "d8ebc42104e8": f"{AROUND_OUTAGE}, as measured; 00:00 to 08:00, as revised",
    },
}


def corrected(run, text):
    for config, hours in HOURS_OF_SETTINGS.get(run, {}).items():
        dated = re.sub(r"\d\d:00", r"2026-03-29 \g<0>", hours)
        text = re.sub(f"(<h3>Settings {config}[^:]*): [^<]*", rf"\1: {dated}", text)
    return text


@pytest.mark.parametrize("run", RUNS)
async def test_outputs_are_those_of_the_release(site, run):
    outputs = await RUNS[run](site)
    released = {path.name: corrected(run, path.read_text()) for path in (EXPECTED / run).iterdir()}
    assert outputs.keys() == released.keys()
    found = [line for name, text in outputs.items() for line in differences(name, released[name], text)]
    if found:
        for name, text in outputs.items():
            (site.folder / name).write_text(text)
        heading = f"{len(found)} differences from {EXPECTED / run}. The outputs are in {site.folder}"
        pytest.fail("\n".join([heading, *found[:MOST_SHOWN]]), pytrace=False)


def differences_after_edit(path, pattern, replacement):
    released = (EXPECTED / path).read_text()
    edited = re.sub(pattern, replacement, released, flags=re.MULTILINE)
    assert edited != released
    return differences(path, released, edited)


@pytest.mark.parametrize("path", sorted(str(path.relative_to(EXPECTED)) for path in EXPECTED.glob("*/*")))
def test_each_output_is_held_to_its_numbers(path):
    assert differences_after_edit(path, r"(?<=[ ,:>])[1-9]\d*(?=\.\d)|(?<=;i=)\d+|\d+(?= hours)", r"7\g<0>")


def scaled(factor):
    return lambda found: repr(float(found[0]) * factor)


def last_digit_up(steps):
    return lambda found: f"{float(found[0]) + steps / 100:.2f}"


FULL_NUMBER = r"(?<=[, ])\d+\.\d{10,}"
SUMMARY_GAS = r"\d+\.\d\d(?= kg corrected)"
GAS_FLOW = r'(?<=^wetgas_gas_mass_flow_grams_per_second\{meter="FT-101",source="plc"\} ).*'

CHANGES = {
    "a number's ninth digit": ("replay/rows.csv", FULL_NUMBER, scaled(1 + 3e-9)),
    "a second more": ("replay/hourly.csv", r",3600\.0,", ",3600.1,"),
    "an empty cell for a zero": ("replay/hourly.csv", r",0\.0,", ",,"),
    "a millisecond": ("records/audit.csv", r"51\.942", "51.943"),
    "a flag": ("replay/rows.csv", "liquid_untested", ""),
    "a unit": ("replay/daily.csv", r"\[kg\]", "[t]"),
    "a lost column": ("records/daily.csv", r",[^,\n]*$", ""),
    "a column before the released ones": ("records/daily.csv", r"^(?=.)", "new,"),
    "a lost reason": ("records/revised-daily.csv", ",reason$", ",why"),
    "a lost row": ("records/hourly.csv", r"^.*\n\Z", ""),
    "another row": ("records/hourly.csv", r"^.*\n\Z", r"\g<0>\g<0>"),
    "a number as a string": ("records/daily.json", r"\d+\.\d{10,}", r'"\g<0>"'),
    "two in the last digit": ("replay/summary.txt", SUMMARY_GAS, last_digit_up(2)),
    "one in a short number": ("replay/summary.txt", r"-2\.4 %", "-2.5 %"),
    "a count": ("recalc/plate.txt", "7 of 7", "6 of 7"),
    "a lost line": ("recalc/plate.txt", r"^  water_mass.*\n", ""),
    "text that is not escaped": ("report/report.html", "&lt;b&gt;", "<b>"),
    "text that is escaped twice": ("calibration/fit.html", "&amp;", "&amp;amp;"),
    "a lost cell": ("report/report.html", r"<td[^>]*>[^<]*</td></tr>", "</tr>"),
    "another table row": ("report/report.html", "</tbody>", "<tr></tr></tbody>"),
    "a tag left open": ("report/report.html", "</table>", ""),
    "a class": ("report/report.html", 'class="number"', 'class="whole"'),
    "a style": ("report/report.html", "landscape", "portrait"),
    "a plot": ("calibration/evaluate.html", 'cx="', 'cx="1'),
    "a node's id": ("nodeset/nodeset.xml", 'NodeId="ns=1;i=2000"', 'NodeId="ns=1;i=2001"'),
    "a lost reference": ("nodeset/nodeset.xml", r"<Reference .*i=2010</Reference>", ""),
    "a description": ("nodeset/nodeset.xml", "A DP meter", "A meter"),
    "a metric's value": ("metrics/metrics.prom", GAS_FLOW, scaled(1 + 3e-9)),
    "a learned value": ("metrics/metrics.prom", GAS_FLOW.replace("101", "102"), scaled(1 + 3e-5)),
    "a metric's help": ("metrics/metrics.prom", "Open file descriptors", "Open files"),
    "a metric's type": ("metrics/metrics.prom", "_total counter", "_total gauge"),
    "a label that is not escaped": ("metrics/metrics.prom", r'\\"4\\"', '"4"'),
    "a lost series": ("metrics/metrics.prom", r"^process_threads .*\n", ""),
    "a lost family": ("metrics/metrics.prom", r"^.*wetgas_meter_health.*\n", ""),
    "another series": ("metrics/metrics.prom", r"^wetgas_source_up.*\n", r'\g<0>wetgas_source_up{source="x"} 1\n'),
    "a family in two parts": ("metrics/metrics.prom", r"\Z", "# TYPE wetgas_meter_health gauge\n"),
}

HARMLESS = {
    "rounding": ("replay/rows.csv", FULL_NUMBER, scaled(1 + 1e-10)),
    "a later column": ("replay/rows.csv", r"(?<=.)$", ",new"),
    "a later column of a revision": ("records/revised-daily.csv", r",[^,\n]*,[^,\n]*$", r",new\g<0>"),
    "one in the last digit": ("replay/summary.txt", SUMMARY_GAS, last_digit_up(1)),
    "another line": ("replay/summary.txt", "^  over-reading", r"  new  1 kg\n\g<0>"),
    "white space": ("report/report.html", "><", ">\n  <"),
    "an entity's spelling": ("report/report.html", "&lt;", "&#60;"),
    "a later cell": ("report/report.html", "</tr>", "<td>new</td></tr>"),
    "a later node": ("nodeset/nodeset.xml", "</UANodeSet>", r'<UAVariable NodeId="ns=1;i=9999"/>\g<0>'),
    "a later reference": ("nodeset/nodeset.xml", "<References>", r"\g<0><Reference>ns=1;i=9999</Reference>"),
    "the order of labels": ("metrics/metrics.prom", r'(meter="FT-10\d"),(source="plc")', r"\2,\1"),
    "a number's spelling": ("metrics/metrics.prom", r" 1$", " 1.0e0"),
    "a later family": ("metrics/metrics.prom", r"\Z", "# TYPE wetgas_new gauge\nwetgas_new 1\n"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_comparison_sees(change):
    assert differences_after_edit(*CHANGES[change])


@pytest.mark.parametrize("change", HARMLESS)
def test_the_comparison_allows(change):
    assert differences_after_edit(*HARMLESS[change]) == []
