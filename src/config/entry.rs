//! Typed access to TOML that reports every mistake and goes on.

use super::problem::{Report, Severity};
use crate::meter::spec::Basis;
use crate::units::{Dimension, Unit, advice, same_name, split_quantity};
use std::ops::RangeInclusive;
use std::time::Duration;
use toml_edit::{ArrayOfTables, Item, Table, TableLike, Value};

#[derive(Clone, Copy)]
enum Node<'a> {
    Value(&'a Value),
    Table(&'a Table),
    Tables(&'a ArrayOfTables),
}

impl<'a> Node<'a> {
    fn of(item: &'a Item) -> Option<Node<'a>> {
        item.as_value()
            .map(Node::Value)
            .or(item.as_table().map(Node::Table))
            .or(item.as_array_of_tables().map(Node::Tables))
    }

    fn table(self) -> Option<&'a dyn TableLike> {
        match self {
            Node::Value(Value::InlineTable(table)) => Some(table),
            Node::Table(table) => Some(table),
            _ => None,
        }
    }

    fn start(self) -> Option<usize> {
        let span = match self {
            Node::Value(value) => value.span(),
            Node::Table(table) => table.span(),
            Node::Tables(tables) => tables.span(),
        };
        span.map(|span| span.start)
    }
}

/// A value or a table. A meter's table lies over its template's.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    node: Node<'a>,
    under: Option<&'a dyn TableLike>,
    pub key: &'a str,
    offset: usize,
    report: &'a Report,
}

impl<'a> Entry<'a> {
    pub(super) fn root(table: &'a Table, report: &'a Report) -> Entry<'a> {
        Entry {
            node: Node::Table(table),
            under: None,
            key: "the config",
            offset: 0,
            report,
        }
    }

    pub(super) fn over(&self, template: &Entry<'a>) -> Entry<'a> {
        Entry {
            under: template.node.table(),
            ..self.clone()
        }
    }

    pub(super) fn note(&self, severity: Severity, message: impl Into<String>) {
        self.report.add(severity, self.offset, message.into());
    }

    pub(super) fn warn(&self, message: impl Into<String>) {
        self.note(Severity::Warning, message);
    }

    /// Reports an error, and gives `None` to return.
    pub(super) fn fail<T>(&self, message: impl Into<String>) -> Option<T> {
        self.note(Severity::Error, message);
        None
    }

    pub(super) fn refuse(&self, message: impl Into<String>) {
        self.note(Severity::Error, message);
    }

    pub(super) fn is_table(&self) -> bool {
        self.node.table().is_some()
    }

    pub(super) fn is_list(&self) -> bool {
        matches!(self.node, Node::Tables(_) | Node::Value(Value::Array(_)))
    }

    pub(super) fn value(&self) -> Option<&'a Value> {
        if let Node::Value(value) = self.node {
            Some(value)
        } else {
            None
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<Entry<'a>> {
        let own = self.node.table()?.get_key_value(key);
        let inherited = self.under.and_then(|table| table.get_key_value(key));
        let (name, item) = own.or(inherited)?;
        let node = Node::of(item)?;
        // Another model's parameters, or another gas's components, must not leak through.
        let same_kind = |under: &&dyn TableLike| {
            let kind = |table: &'a dyn TableLike, key| table.get(key).and_then(Item::as_str);
            let differs = |key| {
                node.table()
                    .and_then(|own| kind(own, key))
                    .is_some_and(|own| {
                        let inherited = under.get(key).and_then(Item::as_str);
                        !inherited.is_some_and(|inherited| same_name(own, inherited))
                    })
            };
            key != "composition" && !differs("model") && !differs("type")
        };
        let under = own
            .and(inherited)
            .and_then(|(_, item)| item.as_table_like())
            .filter(same_kind);
        let offset = name
            .span()
            .map(|span| span.start)
            .or(node.start())
            .unwrap_or(self.offset);
        Some(Entry {
            node,
            under,
            key: name.get(),
            offset,
            report: self.report,
        })
    }

    pub(super) fn require(&self, key: &str) -> Option<Entry<'a>> {
        self.get(key)
            .or_else(|| self.fail(format!("`{}` needs `{key}`", self.key)))
    }

    /// Each entry of a table.
    pub(super) fn entries(&self) -> Vec<Entry<'a>> {
        let Some(own) = self.node.table() else {
            return self
                .fail(format!("`{}` must be a table", self.key))
                .unwrap_or_default();
        };
        let inherited = self
            .under
            .into_iter()
            .flat_map(TableLike::iter)
            .filter(|(key, _)| !own.contains_key(key));
        own.iter()
            .chain(inherited)
            .filter_map(|(key, _)| self.get(key))
            .collect()
    }

    /// Checks that this is a table with no other keys than these.
    pub(super) fn with_keys(self, keys: &[&str]) -> Option<Entry<'a>> {
        for entry in self
            .entries()
            .iter()
            .filter(|entry| !keys.contains(&entry.key))
        {
            let advice = advice(entry.key, keys.iter().copied());
            entry.refuse(format!(
                "unknown key `{}` in `{}`; {advice}",
                entry.key, self.key
            ));
        }
        self.is_table().then_some(self)
    }

    /// The elements of a list. A single value counts as a list of one.
    pub(super) fn list(&self) -> Vec<Entry<'a>> {
        let element = |node: Node<'a>| Entry {
            node,
            under: None,
            offset: node.start().unwrap_or(self.offset),
            ..self.clone()
        };
        match self.node {
            Node::Tables(tables) => tables.iter().map(Node::Table).map(element).collect(),
            Node::Value(Value::Array(values)) => {
                values.iter().map(Node::Value).map(element).collect()
            }
            _ => vec![self.clone()],
        }
    }

    pub(super) fn text(&self) -> Option<&'a str> {
        self.value()
            .and_then(Value::as_str)
            .or_else(|| self.fail(format!("`{}` must be text in quotes", self.key)))
    }

    pub(super) fn boolean(&self) -> Option<bool> {
        self.value()
            .and_then(Value::as_bool)
            .or_else(|| self.fail(format!("`{}` must be true or false", self.key)))
    }

    pub(super) fn as_number(&self) -> Option<f64> {
        let value = self.value()?;
        value
            .as_float()
            .or(value.as_integer().map(|integer| integer as f64))
            .filter(|number| number.is_finite())
    }

    pub(super) fn number(&self) -> Option<f64> {
        self.as_number()
            .or_else(|| self.fail(format!("`{}` must be a finite number", self.key)))
    }

    pub(super) fn number_in(&self, range: RangeInclusive<f64>) -> Option<f64> {
        let within = Some(self.number()?).filter(|number| range.contains(number));
        within.or_else(|| {
            self.fail(format!(
                "`{}` must be from {} to {}",
                self.key,
                range.start(),
                range.end()
            ))
        })
    }

    pub(super) fn integer_in(&self, range: RangeInclusive<i64>) -> Option<i64> {
        let within = self
            .value()
            .and_then(Value::as_integer)
            .filter(|number| range.contains(number));
        within.or_else(|| {
            self.fail(format!(
                "`{}` must be a whole number from {} to {}",
                self.key,
                range.start(),
                range.end()
            ))
        })
    }

    /// A list of exactly `N` of something.
    pub(super) fn array<const N: usize>(
        &self,
        read: impl Fn(&Entry) -> Option<f64>,
    ) -> Option<[f64; N]> {
        let values: Vec<f64> = self.list().iter().map(read).collect::<Option<_>>()?;
        values
            .try_into()
            .ok()
            .or_else(|| self.fail(format!("`{}` must be a list of {N} values", self.key)))
    }

    pub(super) fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Option<T> {
        let text = self.text()?;
        let found = options.iter().find(|(name, _)| same_name(name, text));
        found
            .map(|option| option.1)
            .or_else(|| self.unknown(self.key, text, options.iter().map(|option| option.0)))
    }

    /// Reports a name that is not among the valid ones.
    pub(super) fn unknown<'n, T>(
        &self,
        what: &str,
        typed: &str,
        valid: impl IntoIterator<Item = &'n str>,
    ) -> Option<T> {
        self.fail(format!(
            "unknown {what} `{typed}`; {}",
            advice(typed, valid)
        ))
    }

    /// In Sm³/s, if it is written as a standard or a normal volume flow.
    pub(super) fn standard_flow(&self, basis: &Basis) -> Option<f64> {
        let (number, unit) = split_quantity(self.value()?.as_str()?).ok()?;
        Some(basis.standard_flow_unit(unit)?.to_si(number, 0.0))
    }

    pub(super) fn unit(&self, text: &str, dimension: Dimension) -> Option<Unit> {
        let unit = Unit::parse(text, dimension)
            .map_or_else(|error| self.fail(format!("`{}`: {error}", self.key)), Some)?;
        if unit.lacks_reference_temperature() {
            self.warn("`inH2O` is taken at 68 °F; write `inH2O@68F`, `inH2O@60F` or `inH2O@39.2F` as the transmitter is calibrated");
        }
        Some(unit)
    }

    /// The number and the unit, as written.
    pub(super) fn measure(&self, dimension: Dimension) -> Option<(f64, Unit)> {
        let (number, unit) = match self.value().and_then(Value::as_str) {
            Some(text) => split_quantity(text)
                .map_or_else(|error| self.fail(format!("`{}`: {error}", self.key)), Some)?,
            None => (self.number()?, ""),
        };
        Some((number, self.unit(unit, dimension)?))
    }

    /// In SI, and within `range`, which `allowed` puts in words.
    pub(super) fn quantity(
        &self,
        dimension: Dimension,
        range: RangeInclusive<f64>,
        allowed: &str,
    ) -> Option<f64> {
        let (number, unit) = self.measure(dimension)?;
        Some(unit.to_si(number, 0.0))
            .filter(|si| range.contains(si))
            .or_else(|| self.fail(format!("`{}` must be {allowed}", self.key)))
    }

    /// Whole milliseconds.
    pub(super) fn duration(&self, range: RangeInclusive<f64>, allowed: &str) -> Option<Duration> {
        self.quantity(Dimension::Time, range, allowed)
            .map(|seconds| Duration::from_millis((seconds * 1e3).round() as u64))
    }

    /// A fraction that must be written with `%`, since 0.5 could mean either.
    pub(super) fn percentage(&self) -> Option<f64> {
        if !self.value().and_then(Value::as_str).is_some_and(|text| {
            ["%", "percent", "pct"]
                .iter()
                .any(|sign| text.contains(sign))
        }) {
            return self.fail(format!(
                "`{}` must be a percentage, such as \"0.5 %\"",
                self.key
            ));
        }
        self.quantity(Dimension::Ratio, 0.0..=10.0, "from 0 to 1000 %")
    }

    /// Appends a `path = value` line for each value under this entry.
    pub(super) fn flatten(&self, path: &str, lines: &mut Vec<String>) {
        if self.is_table() && !self.entries().is_empty() {
            let dot = if path.is_empty() { "" } else { "." };
            self.entries()
                .iter()
                .for_each(|entry| entry.flatten(&format!("{path}{dot}{}", entry.key), lines));
        } else if self.is_list() && self.list().iter().any(Entry::is_table) {
            self.list()
                .iter()
                .enumerate()
                .for_each(|(index, entry)| entry.flatten(&format!("{path}.{}", index + 1), lines));
        } else {
            lines.push(format!(
                "{path} = {}",
                self.value().map_or("{}".to_owned(), plain)
            ));
        }
    }
}

/// A value without its formatting, so that only a change of meaning is a change.
fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => format!("{:?}", text.value()),
        Value::Integer(number) => number.value().to_string(),
        Value::Float(number) => number.value().to_string(),
        Value::Boolean(flag) => flag.value().to_string(),
        Value::Datetime(date) => date.value().to_string(),
        Value::Array(values) => format!(
            "[{}]",
            values.iter().map(plain).collect::<Vec<_>>().join(", ")
        ),
        Value::InlineTable(_) => "{}".to_owned(),
    }
}
