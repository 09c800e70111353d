//! `[meter.inputs]`.

use super::Context;
use super::entry::Entry;
use super::node::{Namespace, NodeAddress};
use crate::meter::channel::StatusTag;
use crate::meter::channel::{Accuracy, Channel, Feed, Role, Tag};
use crate::physics::analysis::Share;
use crate::physics::input::Input;
use crate::units::{Dimension, Unit};
use std::time::Duration;

const LARGEST_STACK: usize = 4;

/// The longest array that is decoded has 200,000 elements.
const LAST_INDEX: i64 = 199_999;

/// Of an array's element.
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
pub(super) struct Inputs<'a, 'c> {
    pub context: &'c Context<'c>,
    pub meter: &'a str,
    pub source: Option<&'a str>,
    pub channels: Vec<(Channel, Entry<'a>)>,
}

impl<'a> Inputs<'a, '_> {
    pub(super) fn read(&mut self, table: Entry<'a>) {
        let names = || {
            Input::ALL
                .iter()
                .map(|input| input.name())
                .filter(|name| *name != "composition")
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
            if entry.get("range").is_none() {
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
        let unit = suited(input, unit, entry)?;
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
            entry.clone().with_keys(&["value", "uncertainty"]);
            channel.accuracy = entry
                .get("uncertainty")
                .and_then(|entry| accuracy(entry, input, false));
            return self.constant(input, &value, None).map(Feed::Constant);
        }
        #[rustfmt::skip]
        entry.clone().with_keys(&["node", "source", "column", "unit", "range", "raw", "square_root", "uncertainty", "hold",
            "fallback", "frozen_after", "value", "fault_values", "quality_node", "quality_column", "good_quality",
            "fault_node", "fault_column", "index", "quality_index", "fault_index"]);
        for kind in ["", "quality_", "fault_"] {
            require_node(entry, &format!("{kind}index"), &format!("{kind}node"));
        }
        let named = |entry: &Entry| Some(entry.text()?.trim().replace("{name}", self.meter));
        let node = entry
            .get("node")
            .and_then(|entry| node(&entry, named(&entry)?));
        let source = entry
            .get("source")
            .and_then(|entry| self.context.source(&entry))
            .or(self.source)
            .map(str::to_owned);
        let unit = match entry.get("unit") {
            Some(unit) => unit.unit(unit.text()?, input.dimension())?,
            None => entry.unit("", input.dimension())?,
        };
        let unit = suited(input, unit, entry)?;
        let rising = |entry: Entry, [low, high]: [f64; 2]| {
            if low < high {
                Some((low, high))
            } else {
                entry.fail(format!("`{}` must be [low, high]", entry.key))
            }
        };
        channel.range = entry.get("range").and_then(|range| {
            rising(
                range.clone(),
                range.array(|end| self.value(input, end, Some(unit)))?,
            )
        });
        channel.accuracy = entry
            .get("uncertainty")
            .and_then(|given| accuracy(given, input, entry.get("range").is_some()));
        let raw = entry
            .get("raw")
            .and_then(|raw| rising(raw.clone(), raw.array(|end| end.number())?));
        let square_root = entry
            .get("square_root")
            .and_then(|entry| entry.boolean())
            .unwrap_or(false);
        if (raw.is_some() || square_root) && entry.get("range").is_none() {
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
            column: entry.get("column").and_then(|entry| named(&entry)),
            unit,
            raw: raw.or(in_own_unit.filter(|_| square_root)),
            square_root,
            hold: entry
                .get("hold")
                .and_then(|entry| super::hold(&entry))
                .unwrap_or_default(),
            fallback: entry
                .get("fallback")
                .and_then(|entry| self.constant(input, &entry, Some(unit))),
            frozen_after: frozen_after(entry, input),
            fault_values: numbers(entry.get("fault_values")),
            status: self.status_tag(entry).map(Box::new),
        })))
    }

    fn status_tag(&self, table: &Entry) -> Option<StatusTag> {
        let given = |keys: &[&str]| keys.iter().any(|key| table.get(key).is_some());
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
            (true, false, good) => numbers(good),
        };
        let kind = if is_quality { "quality" } else { "fault" };
        let entry = |place: &str| table.get(&format!("{kind}_{place}"));
        let named = |entry: &Entry| Some(entry.text()?.trim().replace("{name}", self.meter));
        Some(StatusTag {
            node: entry("node").and_then(|entry| node(&entry, named(&entry)?)),
            index: entry("index").and_then(index),
            column: entry("column").and_then(|entry| named(&entry)),
            good,
        })
    }
}

/// The unit that an input's values are converted from.
fn suited(input: Input, unit: Unit, entry: &Entry) -> Option<Unit> {
    match input.objection_to(&unit) {
        Some(why) => entry.fail(why),
        None if input == Input::Composition => Some(Share::held_in(unit)),
        None => Some(unit),
    }
}

/// A list of numbers, in which true is 1.
fn numbers(list: Option<Entry>) -> Vec<f64> {
    let number = |entry: Entry| match entry.value().and_then(toml_edit::Value::as_bool) {
        Some(flag) => Some(f64::from(flag)),
        None => entry.number(),
    };
    list.iter()
        .flat_map(Entry::list)
        .filter_map(number)
        .collect()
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
    if table.get("span").is_some() && !has_range {
        table.refuse("an uncertainty in % of `span` needs the transmitter's `range`");
    }
    let share = |key| {
        table
            .get(key)
            .and_then(|entry| entry.percentage())
            .unwrap_or(0.0)
    };
    let dimension = if input.dimension() == Dimension::Pressure {
        Dimension::DifferentialPressure
    } else {
        input.dimension()
    };
    let absolute = table
        .get("absolute")
        .and_then(|entry| entry.measure(dimension))
        .map_or(0.0, |(size, unit)| size.abs() * unit.scale);
    Some(Accuracy {
        of_reading: share("reading"),
        of_span: share("span"),
        absolute,
    })
}
