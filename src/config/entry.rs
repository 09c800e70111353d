//! Typed access to TOML that reports every mistake and goes on.

use super::problem::{Problems, Severity};
use crate::meter::spec::Basis;
use crate::units::{Dimension, Unit, advice, same_name, split_quantity};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::time::Duration;
use toml_edit::{ArrayOfTables, Item, Table, TableLike, Value};

#[derive(Clone, Copy)]
enum Node<'a> {
    Value(&'a Value),
    Table(&'a Table),
    Tables(&'a ArrayOfTables),
    /// A key that is not written. It reads as `None`, and nothing is reported of it.
    Absent,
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
            Node::Absent => None,
        };
        span.map(|span| span.start)
    }
}

/// A value or a table. A meter's table inherits the keys that it lacks from its template's.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    node: Node<'a>,
    template_table: Option<&'a dyn TableLike>,
    pub key: &'a str,
    offset: usize,
    problems: &'a Problems,
}

impl<'a> Entry<'a> {
    pub(super) fn root(table: &'a Table, problems: &'a Problems) -> Entry<'a> {
        Entry {
            node: Node::Table(table),
            template_table: None,
            key: "the config",
            offset: 0,
            problems,
        }
    }

    pub(super) fn with_template(&self, template: &Entry<'a>) -> Entry<'a> {
        Entry {
            template_table: template.node.table(),
            ..self.clone()
        }
    }

    pub(super) fn note(&self, severity: Severity, message: impl Into<String>) {
        if !matches!(self.node, Node::Absent) {
            self.problems.add(severity, self.offset, message.into());
        }
    }

    pub(super) fn warn(&self, message: impl Into<String>) {
        self.note(Severity::Warning, message);
    }

    /// Reports an error, and gives `None` to return.
    pub(super) fn fail<T>(&self, message: impl Into<String>) -> Option<T> {
        self.note(Severity::Error, message);
        None
    }

    pub(super) fn must_be<T>(&self, what: impl Display) -> Option<T> {
        self.fail(format!("`{}` must be {what}", self.key))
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
        match self.node {
            Node::Value(value) => Some(value),
            _ => None,
        }
    }

    pub(super) fn get(&self, key: &str) -> Option<Entry<'a>> {
        let own = self.node.table()?.get_key_value(key);
        let inherited = self
            .template_table
            .and_then(|table| table.get_key_value(key));
        let (name, item) = own.or(inherited)?;
        let node = Node::of(item)?;
        // Another model's parameters, or another gas's components, must not leak through.
        let same_kind = |template_table: &&dyn TableLike| {
            let differs = |key| {
                let own = node.table().and_then(|own| own.get(key)?.as_str());
                let inherited = template_table.get(key).and_then(Item::as_str);
                own.is_some_and(|own| !inherited.is_some_and(|other| same_name(own, other)))
            };
            key != "composition" && !differs("model") && !differs("type")
        };
        let template_table = own
            .and(inherited)
            .and_then(|(_, item)| item.as_table_like())
            .filter(same_kind);
        let start = name.span().map(|span| span.start).or(node.start());
        Some(Entry {
            node,
            template_table,
            key: name.get(),
            offset: start.unwrap_or(self.offset),
            problems: self.problems,
        })
    }

    /// Like [`Entry::get`], for a key that is optional: if it is not written, every way to read it gives `None`.
    pub(super) fn field(&self, key: &str) -> Entry<'a> {
        self.get(key).unwrap_or(Entry {
            node: Node::Absent,
            template_table: None,
            ..*self
        })
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub(super) fn require(&self, key: &str) -> Option<Entry<'a>> {
        self.get(key)
            .or_else(|| self.fail(format!("`{}` needs `{key}`", self.key)))
    }

    /// Each entry of a table.
    pub(super) fn entries(&self) -> Vec<Entry<'a>> {
        let Some(own) = self.node.table() else {
            return self.must_be("a table").unwrap_or_default();
        };
        let inherited = self
            .template_table
            .into_iter()
            .flat_map(TableLike::iter)
            .filter(|(key, _)| !own.contains_key(key));
        own.iter()
            .chain(inherited)
            .filter_map(|(key, _)| self.get(key))
            .collect()
    }

    /// Checks that this is a table with no other keys than these.
    pub(super) fn check_keys(&self, keys: &[&str]) {
        for entry in self.entries() {
            let (key, table) = (entry.key, self.key);
            if !keys.contains(&key) {
                let advice = advice(key, keys.iter().copied());
                entry.refuse(format!("unknown key `{key}` in `{table}`; {advice}"));
            }
        }
    }

    /// The same, and gives `None` if it is no table.
    pub(super) fn with_keys(self, keys: &[&str]) -> Option<Entry<'a>> {
        self.check_keys(keys);
        self.is_table().then_some(self)
    }

    /// The elements of a list. A single value counts as a list of one.
    pub(super) fn list(&self) -> Vec<Entry<'a>> {
        let element = |node: Node<'a>| Entry {
            node,
            template_table: None,
            offset: node.start().unwrap_or(self.offset),
            ..self.clone()
        };
        match self.node {
            Node::Tables(tables) => tables.iter().map(Node::Table).map(element).collect(),
            Node::Value(Value::Array(values)) => {
                values.iter().map(Node::Value).map(element).collect()
            }
            Node::Absent => Vec::new(),
            _ => vec![self.clone()],
        }
    }

    pub(super) fn text(&self) -> Option<&'a str> {
        self.value()
            .and_then(Value::as_str)
            .or_else(|| self.must_be("text in quotes"))
    }

    pub(super) fn boolean(&self) -> Option<bool> {
        self.value()
            .and_then(Value::as_bool)
            .or_else(|| self.must_be("true or false"))
    }

    pub(super) fn as_number(&self) -> Option<f64> {
        let value = self.value()?;
        value
            .as_float()
            .or(value.as_integer().map(|integer| integer as f64))
            .filter(|number| number.is_finite())
    }

    pub(super) fn number(&self) -> Option<f64> {
        self.as_number().or_else(|| self.must_be("a finite number"))
    }

    pub(super) fn number_in(&self, range: RangeInclusive<f64>) -> Option<f64> {
        let within = Some(self.number()?).filter(|number| range.contains(number));
        let (low, high) = range.into_inner();
        within.or_else(|| self.must_be(format!("from {low} to {high}")))
    }

    pub(super) fn integer_in(&self, range: RangeInclusive<i64>) -> Option<i64> {
        let number = self.value().and_then(Value::as_integer);
        let within = number.filter(|number| range.contains(number));
        let (low, high) = range.into_inner();
        within.or_else(|| self.must_be(format!("a whole number from {low} to {high}")))
    }

    /// A list of exactly `N` numbers.
    pub(super) fn numbers<const N: usize>(&self) -> Option<[f64; N]> {
        self.array(|entry| entry.number())
    }

    /// The same, of what `read` gives.
    pub(super) fn array<const N: usize>(
        &self,
        read: impl Fn(&Entry) -> Option<f64>,
    ) -> Option<[f64; N]> {
        let values: Vec<f64> = self.list().iter().map(read).collect::<Option<_>>()?;
        values
            .try_into()
            .ok()
            .or_else(|| self.must_be(format!("a list of {N} values")))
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
        let advice = advice(typed, valid);
        self.fail(format!("unknown {what} `{typed}`; {advice}"))
    }

    /// The number and the unit's text, if it is a quantity in quotes. It reports nothing.
    pub(super) fn as_quantity(&self) -> Option<(f64, &'a str)> {
        split_quantity(self.value()?.as_str()?).ok()
    }

    /// Whether it is written in a unit of this dimension, and in which.
    pub(super) fn written_unit(&self, dimension: Dimension) -> Option<Unit> {
        Unit::find(self.as_quantity()?.1, dimension)
    }

    /// In Sm³/s, if it is written as a standard or a normal volume flow.
    pub(super) fn standard_flow(&self, basis: &Basis) -> Option<f64> {
        let (number, unit) = self.as_quantity()?;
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
            .or_else(|| self.must_be(allowed))
    }

    /// Whole milliseconds.
    pub(super) fn duration(&self, range: RangeInclusive<f64>, allowed: &str) -> Option<Duration> {
        self.quantity(Dimension::Time, range, allowed)
            .map(|seconds| Duration::from_millis((seconds * 1e3).round() as u64))
    }

    /// A fraction that must be written with `%`, since 0.5 could mean either.
    pub(super) fn percentage(&self) -> Option<f64> {
        let text = self.value().and_then(Value::as_str).unwrap_or_default();
        let signs = ["%", "percent", "pct"];
        if !signs.iter().any(|sign| text.contains(sign)) {
            return self.must_be("a percentage, such as \"0.5 %\"");
        }
        self.quantity(Dimension::Ratio, 0.0..=10.0, "from 0 to 1000 %")
    }

    /// Appends a `path = value` line for each value under this entry.
    pub(super) fn flatten(&self, path: &str, lines: &mut Vec<String>) {
        if self.is_table() && !self.entries().is_empty() {
            let dot = if path.is_empty() { "" } else { "." };
            for entry in self.entries() {
                entry.flatten(&format!("{path}{dot}{}", entry.key), lines);
            }
        } else if self.is_list() && self.list().iter().any(Entry::is_table) {
            for (number, entry) in (1..).zip(self.list()) {
                entry.flatten(&format!("{path}.{number}"), lines);
            }
        } else {
            let value = self.value().map_or("{}".to_owned(), plain);
            lines.push(format!("{path} = {value}"));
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
