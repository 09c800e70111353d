//! What a column's heading stands for.

use crate::units::{Dimension, Unit, nearest};

#[rustfmt::skip]
pub(crate) const TAG: &[&str] = &[
    "varname", "tag", "tagname", "tagpath", "name", "variable", "point", "pointname", "item", "itemid", "nodeid", "node",
    "signal", "metric", "field",
];
#[rustfmt::skip]
pub(crate) const VALUE: &[&str] = &[
    "value", "varvalue", "val", "tagvalue", "valuey", "floatvalue", "realvalue", "numericvalue", "reading", "wert",
    "valeur", "valor", "verdi",
];
#[rustfmt::skip]
const TIME: &[&str] = &[
    "timestamp", "datetime", "date/time", "timestring", "sourcetimestamp", "timeutc", "time", "date", "tstamp", "ts", "utc",
    "epoch", "utctime", "localtime", "timestamputc", "datetimeutc", "utctimestamp", "zeitstempel", "uhrzeit", "zeit", "datum",
    "horodatage", "heure", "fecha", "hora", "tidspunkt", "tijd",
];
#[rustfmt::skip]
const QUALITY: &[&str] = &[
    "quality", "qualitycode", "dataquality", "opcquality", "status", "statuscode", "validity", "valid", "confidence",
    "percentgood", "pctgood", "%good", "qualityflag", "qual", "isgood", "dataintegrity", "güte", "qualität", "qualité", "calidad", "kvalitet",
];
pub(crate) const AVERAGE: &[&str] = &["average", "avg", "mean", "ave", "mittel", "mittelwert"];
#[rustfmt::skip]
pub(crate) const OTHER_STATISTICS: &[&str] = &[
    "min", "minimum", "max", "maximum", "stddev", "stdev", "std", "sd", "count", "sum", "total", "totals", "range", "median",
];

/// Names match whatever their case, spaces and underscores.
pub(crate) fn fold(name: &str) -> String {
    name.chars()
        .filter(|c| !c.is_whitespace() && !"_\"\u{feff}\u{200b}".contains(*c))
        .flat_map(char::to_lowercase)
        .collect()
}

/// Whether a row's label says that it sums up the others.
pub(crate) fn is_summary(label: &str) -> bool {
    let mut words = label
        .split(|c: char| !c.is_alphabetic())
        .map(str::to_lowercase);
    let is_statistic = |word: &str| AVERAGE.contains(&word) || OTHER_STATISTICS.contains(&word);
    words.any(|word| is_statistic(&word)) && !label.contains(|c: char| c.is_ascii_digit())
}

/// The unit that ends a name, as in `DP_mbar` or `DP in mbar`. A single letter may be anything.
fn trailing_unit(text: &str) -> Option<(&str, &str)> {
    use Dimension::*;
    #[rustfmt::skip]
    const LIKELY: [Dimension; 8] =
        [DifferentialPressure, Pressure, Temperature, Density, MassFlow, StandardFlow, NormalFlow, VolumeFlow];
    let is_separator = |c: char| " _,/:".contains(c);
    let mut splits = text
        .match_indices(is_separator)
        .rev()
        .take(3)
        .collect::<Vec<_>>();
    splits.reverse();
    splits.into_iter().find_map(|(index, _)| {
        let unit = text[index..].trim_start_matches(is_separator);
        let name = text[..index].trim_end_matches(is_separator);
        let may_be_one =
            (3..20).contains(&unit.len()) && !name.is_empty() && !unit.contains(['_', ':']);
        let is_unit = may_be_one
            && LIKELY
                .iter()
                .any(|dimension| Unit::find(unit, *dimension).is_some());
        is_unit.then(|| (name.strip_suffix(" in").unwrap_or(name), unit))
    })
}

#[derive(Clone, Debug)]
pub(crate) struct Heading {
    pub text: String,
    /// Folded, and without the unit in brackets.
    pub name: String,
    pub unit: Option<String>,
    /// What the rows around the header say of this column.
    pub notes: Vec<String>,
    /// The same as `name`, without a unit that ends it.
    stem: Option<String>,
}

impl Heading {
    pub(crate) fn new(text: &str) -> Heading {
        let text = text.trim().trim_start_matches(['#', ';']).trim();
        let opening = match text.chars().next_back() {
            Some(']') => text.rfind('['),
            Some(')') => text.find('('),
            Some('}') => text.rfind('{'),
            _ => None,
        };
        let opening = opening.filter(|at| *at > 0);
        let unit = opening.map(|at| text[at + 1..text.len() - 1].trim());
        let name = &text[..opening.unwrap_or(text.len())];
        // `DP[2]` is an array's element, not a DP in the unit 2.
        let is_index = unit.is_some_and(|unit| {
            unit.parse::<u32>().is_ok() && text.ends_with(']') && !name.ends_with(' ')
        });
        Heading {
            text: text.to_owned(),
            name: fold(if is_index { text } else { name }),
            unit: unit.filter(|_| !is_index).map(str::to_owned),
            notes: Vec::new(),
            stem: None,
        }
    }

    /// Also looks for a unit with no brackets, which is too slow to do for every tag of a plant.
    pub(crate) fn with_trailing_unit(mut self) -> Heading {
        if let (None, Some((name, unit))) = (&self.unit, trailing_unit(&self.text)) {
            self.stem = Some(fold(name));
            self.notes.push(unit.to_owned());
        }
        self
    }

    /// What is left of the name without one of these endings: `FT101.DP Time` gives `ft101.dp`, and `Time` gives nothing.
    pub(crate) fn without(&self, endings: &[&str]) -> Option<&str> {
        endings
            .iter()
            .filter_map(|ending| self.name.strip_suffix(ending))
            .min_by_key(|rest| rest.len())
            .map(|rest| rest.trim_end_matches(['.', ':', '-', '/', '|']))
    }

    pub(crate) fn is_one_of(&self, names: &[&str]) -> bool {
        names.contains(&self.name.as_str())
    }

    pub(crate) fn time_of(&self) -> Option<&str> {
        // `Counts` does not end in the word `ts`.
        let before_ts = self
            .text
            .strip_suffix("ts")
            .and_then(|rest| rest.chars().next_back());
        self.without(TIME)
            .filter(|_| !before_ts.is_some_and(char::is_alphabetic))
    }

    pub(crate) fn quality_of(&self) -> Option<&str> {
        self.without(QUALITY)
    }

    /// The folded names that it answers to, best first. A PI path answers to its last part.
    pub(crate) fn aliases(&self) -> impl Iterator<Item = String> {
        let others = [
            self.without(&["valuey", "value"]),
            self.name.rsplit('\\').next(),
            self.without(AVERAGE),
            self.stem.as_deref(),
        ];
        [fold(&self.text), self.name.clone()]
            .into_iter()
            .chain(others.into_iter().flatten().map(str::to_owned))
    }

    /// The units of this dimension that its notes name.
    pub(crate) fn noted_units(&self, dimension: Dimension) -> impl Iterator<Item = &str> {
        let is_unit = move |text: &&str| {
            let is_bare_pressure = dimension == Dimension::Pressure
                && Unit::find(text, Dimension::DifferentialPressure).is_some();
            text.len() > 1 && (is_bare_pressure || Unit::find(text, dimension).is_some())
        };
        self.notes.iter().filter_map(move |note| {
            let bracketed = note.split(['[', ']', '(', ')']).skip(1).step_by(2);
            let words = note.split([' ', ',', ';', ':', '=', '[', ']']);
            // `PA` and `AT` in a description are seldom units.
            let words = words.filter(|word| word.len() > 2 || *word == "Pa");
            let ending = trailing_unit(note).map(|(_, unit)| unit);
            let mut candidates = [note.as_str()]
                .into_iter()
                .chain(ending)
                .chain(bracketed)
                .chain(words);
            let is_exact = |text: &&str| text.len() > 1 && Unit::find(text, dimension).is_some();
            candidates
                .clone()
                .find(is_exact)
                .or_else(|| candidates.find(is_unit))
        })
    }
}

/// "the nearest is …. The file's columns are: …".
pub(crate) fn nearest_and_all<'a>(
    kind: &str,
    missing: &str,
    found: impl Iterator<Item = &'a str> + Clone,
) -> String {
    let found = found.filter(|name| !name.is_empty());
    let excerpts: Vec<String> = found.clone().take(40).map(excerpt).collect();
    let hint = nearest(missing, excerpts.iter().map(String::as_str)).unwrap_or_default();
    format!(
        "the nearest is `{hint}`. The file's {kind} are: {}{}",
        excerpts.join(", "),
        if found.count() > 40 { ", …" } else { "" }
    )
}

/// A file's text, fit for a message.
pub(crate) fn excerpt(text: &str) -> String {
    text.chars().take(60).filter(|c| !c.is_control()).collect()
}
