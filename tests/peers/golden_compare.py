"""Compares an output with the release's. It may add to what was released, but change and drop nothing.

Each comparison yields the differences, in words.
"""

import csv
import io
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import PurePath
from xml.etree import ElementTree

Differences = Iterator[str]

RELATIVE_TOLERANCE = 1e-9
# What rounding leaves of a difference that should be zero.
ABSOLUTE_TOLERANCE = 1e-12
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?")
# A decimal among words, but not the seconds of a time.
DECIMAL = re.compile(r"(?<![\w:.])(\d+\.\d+)(?!\w|\.\d)")
# In a shorter number, one in the last digit is a real change.
FEWEST_ROUNDED_DIGITS = 4


def is_close(released: float, present: float, tolerance: float = RELATIVE_TOLERANCE) -> bool:
    return math.isclose(released, present, rel_tol=tolerance, abs_tol=ABSOLUTE_TOLERANCE)


def same_rounded(released: str, present: str) -> bool:
    """Whether two decimals of the same length are within one of their last digit."""
    if len(released.split(".")[1]) != len(present.split(".")[1]):
        return False
    old, new = (int(number.replace(".", "")) for number in (released, present))
    return abs(old - new) <= 1 and len(str(old)) >= FEWEST_ROUNDED_DIGITS


def same_words(released: str, present: str) -> bool:
    """For text that people read, with rounded numbers in it. White space only separates."""
    old, new = (DECIMAL.split(" ".join(text.split())) for text in (released, present))
    if old[::2] != new[::2]:
        return False
    pairs = zip(old[1::2], new[1::2], strict=True)
    return all(is_close(float(before), float(now)) or same_rounded(before, now) for before, now in pairs)


def same_cell(released: str, present: str) -> bool:
    """A cell that is only a number has all its digits."""
    if NUMBER.fullmatch(released) and NUMBER.fullmatch(present):
        return is_close(float(released), float(present))
    return same_words(released, present)


def compare_text(released: str, present: str) -> Differences:
    """Every released line is there, in its order."""
    lines = present.splitlines()
    for line in released.splitlines():
        place = next((place for place, other in enumerate(lines) if same_words(line, other)), None)
        if place is None:
            yield f"this line has changed or gone: {line}"
        else:
            del lines[: place + 1]


def compare_rows(released: list[dict[str, str]], present: list[dict[str, str]]) -> Differences:
    if len(released) != len(present):
        yield f"{len(released)} rows became {len(present)}"
    for number, (old, new) in enumerate(zip(released, present, strict=False), 1):
        # These two follow a record's columns, however many those become.
        columns = [column for column in old if column not in ("revision", "reason")]
        if list(new)[: len(columns)] != columns or not old.keys() <= new.keys():
            yield f"the columns {list(old)} became {list(new)}"
            return
        for column in old:
            if not same_cell(old[column], new[column]):
                yield f"row {number}, {column}: {old[column]!r} became {new[column]!r}"


def compare_csv(released: str, present: str) -> Differences:
    old, new = (list(csv.DictReader(io.StringIO(text), restval="(no cell)")) for text in (released, present))
    return compare_rows(old, new)


def compare_json(released: str, present: str) -> Differences:
    """For a list of flat objects. A value keeps its type."""

    def rows(text: str) -> list[dict[str, str]]:
        return [{key: json.dumps(value) for key, value in row.items()} for row in json.loads(text)]

    return compare_rows(rows(released), rows(present))


@dataclass
class Element:
    tag: str
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element | str"] = field(default_factory=list)


class Page(HTMLParser):
    """A page as a tree, with its entities decoded."""

    EMPTY_TAGS = frozenset(["meta", "link", "br", "hr"])
    # A browser supplies these where they are left out.
    IMPLIED_TAGS = frozenset(["head", "body"])

    def __init__(self, text: str) -> None:
        super().__init__()
        self.root = Element("page")
        self.open = [self.root]
        self.feed(text)
        self.close()

    def handle_decl(self, decl: str) -> None:
        self.root.children.append(decl.lower())

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in self.IMPLIED_TAGS:
            return
        element = Element(tag, {name: value for name, value in attrs if value})
        self.open[-1].children.append(element)
        if tag not in self.EMPTY_TAGS:
            self.open.append(element)

    def handle_endtag(self, tag: str) -> None:
        if tag == self.open[-1].tag:
            self.open.pop()
        elif tag not in self.EMPTY_TAGS | self.IMPLIED_TAGS:
            self.open[-1].children.append(f"a stray </{tag}>")

    def handle_data(self, data: str) -> None:
        if self.open[-1].tag == "style":
            data = re.sub(r"\s*([{}:;,>/])\s*", r"\1", data).replace(";}", "}")
        if data.strip():
            self.open[-1].children.append(data.strip())


def compare_elements(released: Element | str, present: Element | str, path: str) -> Differences:
    if isinstance(released, str) and isinstance(present, str):
        if not same_words(released, present):
            yield f"{path}: {released!r} became {present!r}"
        return
    if isinstance(released, str) or isinstance(present, str) or released.tag != present.tag:
        yield f"{path}: {released!r:.200} became {present!r:.200}"
        return
    path = f"{path}/{released.tag}"
    old, new = released.attributes, present.attributes
    if old.keys() != new.keys() or not all(same_words(old[name], new[name]) for name in old):
        yield f"{path}: the attributes {old} became {new}"
    # A table may gain columns, and a meter's section more tables.
    added = len(present.children) - len(released.children)
    if added < 0 or (added > 0 and released.tag not in ("tr", "section")):
        yield f"{path}: {len(released.children)} parts became {len(present.children)}"
    for place, (before, now) in enumerate(zip(released.children, present.children, strict=False)):
        yield from compare_elements(before, now, f"{path}[{place}]")


def compare_html(released: str, present: str) -> Differences:
    return compare_elements(Page(released).root, Page(present).root, "")


def nodeset_facts(text: str) -> set[str]:
    """Each attribute, text and reference, with its node. The model's version and date rise when it gains nodes."""

    def facts(element: ElementTree.Element, path: str) -> Iterator[str]:
        tag = element.tag.split("}")[-1]
        attributes = dict(sorted(element.attrib.items()))
        if tag == "Model":
            attributes = {"ModelUri": element.get("ModelUri")}
        path = f"{path}/{tag} {attributes or ''} {(element.text or '').strip()}"
        yield path
        for place, child in enumerate(element):
            # References are a set. Elsewhere order counts, as among a method's arguments.
            is_unordered = tag in ("UANodeSet", "References")
            yield from facts(child, path if is_unordered else f"{path}[{place}]")

    root = ElementTree.fromstring(text)
    return {root.tag, *facts(root, "")}


def compare_nodeset(released: str, present: str) -> Differences:
    for fact in sorted(nodeset_facts(released) - nodeset_facts(present)):
        yield f"this has changed or gone: {fact}"


# These measure the machine or the moment, so only their series are pinned.
UNREPEATABLE_METRICS = re.compile(
    r"process_.*|wetgas_(cycle_.*|storage_(size|free)_bytes|storage_commits_total"
    r"|source_(last_heard|clock_skew)_seconds)"
)
# A learned meter's liquid ages by up to 2e-7 a second, and a gateway's own time runs on a little under a frozen clock.
AGEING_SERIES = re.compile(r"\w+_(ratio|per_second)\{'meter': 'FT-102'")
AGEING_TOLERANCE = 1e-5
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\[\\"n])*)",?')
SAMPLE = re.compile(rf"(?P<name>\w+)(?:\{{(?P<labels>(?:{LABEL.pattern})*)\}})? (?P<value>\S+)")


@dataclass
class Family:
    # HELP and TYPE.
    comments: dict[str, str] = field(default_factory=dict)
    # By name and labels.
    samples: dict[str, float] = field(default_factory=dict)


def series_name(sample: re.Match[str]) -> str:
    labels = dict(LABEL.findall(sample["labels"] or ""))
    if "fingerprint" in labels:
        labels["fingerprint"] = "that of a new certificate"
    if "le" in labels:
        labels["le"] = float(labels["le"])
    return f"{sample['name']}{dict(sorted(labels.items()))}"


def metric_families(text: str) -> dict[str, Family]:
    """Raises ValueError for what the text format forbids, such as a family in two parts."""
    families: dict[str, Family] = {}
    name = ""
    for line in filter(None, text.splitlines()):
        if comment := re.fullmatch(r"# (HELP|TYPE) (\w+) (.*)", line):
            kind, name, words = comment.groups()
            entries, key, value = families.setdefault(name, Family()).comments, kind, words
        elif name and (sample := SAMPLE.fullmatch(line)) and re.fullmatch(f"{name}(_bucket|_sum|_count)?", sample[1]):
            entries, key, value = families[name].samples, series_name(sample), float(sample["value"])
        else:
            raise ValueError(f"this is no sample of {name}: {line}")
        if key in entries:
            raise ValueError(f"this is repeated: {line}")
        entries[key] = value
    return families


def compare_metrics(released: str, present: str) -> Differences:
    try:
        families = metric_families(present)
    except ValueError as error:
        yield str(error)
        return
    for name, old in metric_families(released).items():
        new = families.get(name, Family())
        if old.comments != new.comments:
            yield f"{name}: {old.comments} became {new.comments}"
        for series in sorted(old.samples.keys() ^ new.samples.keys()):
            yield f"{series} {'has gone' if series in old.samples else 'is new in a released family'}"
        if UNREPEATABLE_METRICS.fullmatch(name):
            continue
        for series in sorted(old.samples.keys() & new.samples.keys()):
            tolerance = AGEING_TOLERANCE if AGEING_SERIES.match(series) else RELATIVE_TOLERANCE
            if not is_close(old.samples[series], new.samples[series], tolerance):
                yield f"{series}: {old.samples[series]} became {new.samples[series]}"


COMPARISONS = {
    ".txt": compare_text,
    ".csv": compare_csv,
    ".json": compare_json,
    ".html": compare_html,
    ".xml": compare_nodeset,
    ".prom": compare_metrics,
}


def differences(name: str, released: str, present: str) -> list[str]:
    """The file's name says how to compare it."""
    return [f"{name}: {difference}" for difference in COMPARISONS[PurePath(name).suffix](released, present)]
