//! `[meter.inputs]`.

use super::MeterContext;
use super::entry::Entry;
use super::node::{Namespace, NodeAddress};
use crate::meter::channel::StatusTag;
use crate::meter::channel::{Accuracy, Channel, Feed, Role, Tag};
use crate::meter::correction::Correction;
use crate::physics::analysis::Share;
use crate::physics::input::Input;
use crate::units::{Dimension, Unit};
use std::time::Duration;

const LARGEST_STACK: usize = 4;

/// The longest array that is decoded has 200,000 elements.
const LAST_INDEX: i64 = 199_999;

/// The index of an array's element.
pub(super) fn index(entry: Entry) -> Option<u32> {
    entry.integer_in(0..=LAST_INDEX).map(|index| index as u32)
}

/// An index means nothing without the key that names its array.
pub(super) fn require_node(table: &Entry, index: &str, node: &str) {
    if let (Some(entry), None) = (table.get(index), table.get(node)) {
        entry.refuse(format!(
            "`{index}` needs `{node}`, the array that it counts in"
        ));
    }
}

/// Reads one meter's channels, and keeps the entry that each came from.
pub(super) struct InputReader<'a, 'c> {
    pub context: &'c MeterContext<'c>,
    pub meter: &'a str,
    pub source: Option<&'a str>,
    pub channels: Vec<(Channel, Entry<'a>)>,
}

impl<'a> InputReader<'a, '_> {
    pub(super) fn read(&mut self, table: Entry<'a>) {
        let is_listed = |input: &&Input| **input != Input::Composition;
        let names = || {
            Input::ALL
                .iter()
                .filter(is_listed)
                .map(|input| input.name())
        };
        for entry in table.entries() {
            match Input::named(entry.key).filter(|input| *input != Input::Composition) {
                None => entry.unknown("input", entry.key, names()).unwrap_or(()),
                Some(input) if entry.is_list() => self.read_stack(input, entry),
                Some(input) => self.push(input, None, entry),
            }
        }
    }

    fn read_stack(&mut self, input: Input, list: Entry<'a>) {
        let first = self.channels.len();
        for (place, entry) in list.list().into_iter().enumerate().take(LARGEST_STACK) {
            if !entry.has("range") {
                entry.refuse("each transmitter of a stack needs its `range`");
            }
            self.push(input, Some(place as u8), entry);
        }
        if input.dimension() != Dimension::DifferentialPressure
            || !(1..=LARGEST_STACK).contains(&list.list().len())
        {
            list.refuse(format!(
                "only a DP can be a list, of 1 to {LARGEST_STACK} stacked transmitters"
            ));
        }
        let top = |channel: &Channel| channel.range.map_or(0.0, |range| range.1);
        self.channels[first..].sort_by(|a, b| top(&a.0).total_cmp(&top(&b.0)));
    }

    /// A channel with an error is kept as a stand-in, so that it is not also reported as missing.
    pub(super) fn push(&mut self, input: Input, part: Option<u8>, entry: Entry<'a>) {
        let mut channel = Channel {
            input,
            part,
            role: Role::Unused,
            feed: Feed::Constant(f64::NAN),
            range: None,
            accuracy: None,
        };
        let feed = if entry.is_table() {
            self.read_table(&mut channel, &entry)
        } else {
            self.constant(input, &entry, None).map(Feed::Constant)
        };
        channel.feed = feed.unwrap_or(channel.feed);
        self.channels.push((channel, entry));
    }

    /// A bare number is in `unit`, when the table has one.
    fn value(&self, input: Input, entry: &Entry, unit: Option<Unit>) -> Option<f64> {
        let (number, unit) = entry
            .as_number()
            .zip(unit)
            .or_else(|| entry.measure(input.dimension()))?;
        let unit = checked_unit(input, unit, entry)?;
        Some(unit.to_si(number, self.context.site.basis.atmosphere))
    }

    fn constant(&self, input: Input, entry: &Entry, unit: Option<Unit>) -> Option<f64> {
        let ((low, high), value) = (input.possible(), self.value(input, entry, unit)?);
        let impossible = || {
            entry.fail(format!(
                "`{}` is not physically possible: in SI units it must be from {low:e} to {high:e}",
                entry.key
            ))
        };
        Some(value)
            .filter(|value| input.is_possible(*value))
            .or_else(impossible)
    }

    fn read_table(&self, channel: &mut Channel, entry: &Entry<'a>) -> Option<Feed> {
        let input = channel.input;
        if let Some(value) = entry.get("value") {
            entry.check_keys(&["value", "uncertainty", "gain", "offset"]);
            channel.accuracy = accuracy(entry.field("uncertainty"), input, false);
            let constant = self.constant(input, &value, None)?;
            let unit = value.measure(input.dimension())?.1;
            let correction = correction(entry, input, unit);
            let corrected = correction.apply(
                constant,
                unit.to_si(0.0, self.context.site.basis.atmosphere),
            );
            return Some(Feed::Constant(corrected));
        }
        #[rustfmt::skip]
        entry.check_keys(&["node", "source", "column", "unit", "range", "raw", "square_root", "uncertainty", "hold",
            "fallback", "frozen_after", "value", "fault_values", "quality_node", "quality_column", "good_quality",
            "fault_node", "fault_column", "index", "quality_index", "fault_index", "gain", "offset", "substitute"]);
        for kind in ["", "quality_", "fault_"] {
            require_node(entry, &format!("{kind}index"), &format!("{kind}node"));
        }
        let node = self.node(&entry.field("node"));
        let source = entry
            .get("source")
            .and_then(|entry| self.context.source(&entry))
            .or(self.source)
            .map(str::to_owned);
        let unit = match entry.get("unit") {
            Some(unit) => unit.unit(unit.text()?, input.dimension())?,
            None => entry.unit("", input.dimension())?,
        };
        let unit = checked_unit(input, unit, entry)?;
        let rising = |entry: &Entry, [low, high]: [f64; 2]| match low < high {
            true => Some((low, high)),
            false => entry.must_be("[low, high]"),
        };
        let (range, raw) = (entry.field("range"), entry.field("raw"));
        let ends = range.array(|end| self.value(input, end, Some(unit)));
        channel.range = ends.and_then(|ends| rising(&range, ends));
        channel.accuracy = accuracy(entry.field("uncertainty"), input, entry.has("range"));
        let raw = raw.numbers().and_then(|ends| rising(&raw, ends));
        let square_root = entry.field("square_root").boolean().unwrap_or(false);
        if (raw.is_some() || square_root) && !entry.has("range") {
            entry.refuse("`raw` and `square_root` need the transmitter's `range`");
        }
        if square_root && input.dimension() != Dimension::DifferentialPressure {
            entry.refuse("only a DP can be `square_root`");
        }
        let in_own_unit = channel
            .range
            .map(|(low, high)| (unit.express(low, 0.0), unit.express(high, 0.0)));
        Some(Feed::Tag(Box::new(Tag {
            source,
            node,
            index: entry.get("index").and_then(index),
            column: self.with_meter_name(&entry.field("column")),
            unit,
            raw: raw.or(in_own_unit.filter(|_| square_root)),
            square_root,
            hold: super::hold(entry),
            fallback: entry
                .get("fallback")
                .and_then(|entry| self.constant(input, &entry, Some(unit))),
            frozen_after: frozen_after(entry, input),
            fault_values: numbers(entry.field("fault_values")),
            status: self.status_tag(entry).map(Box::new),
            correction: correction(entry, input, unit),
            substitute: entry
                .get("substitute")
                .and_then(|entry| self.constant(input, &entry, Some(unit))),
        })))
    }

    fn with_meter_name(&self, entry: &Entry) -> Option<String> {
        Some(entry.text()?.trim().replace("{name}", self.meter))
    }

    fn node(&self, entry: &Entry) -> Option<String> {
        node(entry, self.with_meter_name(entry)?)
    }

    fn status_tag(&self, table: &Entry) -> Option<StatusTag> {
        let given = |keys: &[&str]| keys.iter().any(|key| table.has(key));
        let is_quality = given(&["quality_node", "quality_column"]);
        let is_fault = given(&["fault_node", "fault_column"]);
        let good = match (is_quality, is_fault, table.get("good_quality")) {
            (true, true, _) => {
                return table.fail("an input can have a quality tag or a fault tag, and not both");
            }
            (false, _, Some(good)) => {
                return good.fail("`good_quality` needs `quality_node` or `quality_column`");
            }
            (false, false, None) => return None,
            (false, true, None) => vec![0.0],
            // True, and OPC Classic's good.
            (true, false, None) => vec![1.0, 192.0],
            (true, false, Some(good)) => numbers(good),
        };
        let kind = if is_quality { "quality" } else { "fault" };
        let entry = |key: &str| table.field(&format!("{kind}_{key}"));
        Some(StatusTag {
            node: self.node(&entry("node")),
            index: index(entry("index")),
            column: self.with_meter_name(&entry("column")),
            good,
        })
    }
}

/// The unit that an input's values are converted from.
fn checked_unit(input: Input, unit: Unit, entry: &Entry) -> Option<Unit> {
    match input.why_unit_is_wrong(&unit) {
        Some(why) => entry.fail(why),
        None if input == Input::Composition => Some(Share::storage_unit(unit)),
        None => Some(unit),
    }
}

/// A bare `offset` is in `unit`.
fn correction(table: &Entry, input: Input, unit: Unit) -> Correction {
    if let (Input::Composition, Some(entry)) = (input, table.get("gain").or(table.get("offset"))) {
        entry.refuse("a component of the gas cannot have a `gain` or an `offset`");
    }
    let offset = |entry: Entry| {
        let measure = entry.as_number().map(|number| (number, unit));
        let (size, unit) = measure.or_else(|| entry.measure(difference_of(input)))?;
        Some(size * unit.scale)
    };
    // A percentage that is typed in its place is out of range.
    let gain = table
        .get("gain")
        .and_then(|entry| entry.number_in(0.02..=50.0));
    Correction {
        gain: gain.unwrap_or(1.0),
        offset: table.get("offset").and_then(offset).unwrap_or(0.0),
    }
}

/// The dimension of a difference between two of an input's values, which is neither gauge nor absolute.
fn difference_of(input: Input) -> Dimension {
    match input.dimension() {
        Dimension::Pressure => Dimension::DifferentialPressure,
        other => other,
    }
}

/// A list of numbers, in which true is 1.
fn numbers(list: Entry) -> Vec<f64> {
    let number = |entry: Entry| match entry.value().and_then(toml_edit::Value::as_bool) {
        Some(flag) => Some(f64::from(flag)),
        None => entry.number(),
    };
    list.list().into_iter().filter_map(number).collect()
}

/// A live DP always has noise on it, so it is watched by default.
fn frozen_after(table: &Entry, input: Input) -> Option<Duration> {
    let is_dp = input.dimension() == Dimension::DifferentialPressure;
    match table.get("frozen_after") {
        Some(entry) => entry
            .duration(0.0..=2.6e6, "from 0 s (off) to 30 d")
            .filter(|limit| !limit.is_zero()),
        None => is_dp.then_some(Duration::from_secs(30 * 60)),
    }
}

pub(super) fn node(entry: &Entry, text: String) -> Option<String> {
    match NodeAddress::parse(&text).map(|address| address.namespace) {
        None => return entry.fail(format!("`{text}` is not a node id such as \"nsu=urn:plant;s=FT101.DP\"; `wetgas browse` prints them")),
        Some(Namespace::Index(1..)) => entry.warn(
            "a namespace index can shift when the server restarts: write `nsu=URI;…`, which `wetgas check --connect` prints for this tag",
        ),
        Some(_) => {}
    }
    Some(text)
}

fn accuracy(entry: Entry, input: Input, has_range: bool) -> Option<Accuracy> {
    if !entry.is_table() {
        return Some(Accuracy {
            of_reading: entry.percentage()?,
            ..Accuracy::default()
        });
    }
    let table = entry.with_keys(&["reading", "span", "absolute"])?;
    if table.has("span") && !has_range {
        table.refuse("an uncertainty in % of `span` needs the transmitter's `range`");
    }
    let share = |key| table.field(key).percentage().unwrap_or(0.0);

    let absolute = table
        .field("absolute")
        .measure(difference_of(input))
        .map_or(0.0, |(size, unit)| size.abs() * unit.scale);
    Some(Accuracy {
        of_reading: share("reading"),
        of_span: share("span"),
        absolute,
    })
}
