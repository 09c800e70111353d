//! Prometheus's text format.
//!
//! It is written directly: the library's structures for 60,000 series would take more memory than the rest of the process.

use std::fmt::Write;

/// A name after `wetgas_`, and what it means.
pub(super) type Family = (&'static str, &'static str);

pub(super) fn labels(pairs: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| {
        let escaped = value
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('\n', "\\n");
        format!("{name}=\"{escaped}\"")
    };
    pairs.iter().map(pair).collect::<Vec<_>>().join(",")
}

#[derive(Default)]
pub(super) struct Page(pub String);

impl Page {
    pub(super) fn heading(&mut self, (name, help): Family) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            self.0,
            "# HELP wetgas_{name} {help}\n# TYPE wetgas_{name} {kind}"
        );
    }

    pub(super) fn sample(&mut self, (name, _): Family, labels: &str, value: f64) {
        self.0.extend(["wetgas_", name]);
        if !labels.is_empty() {
            self.0.extend(["{", labels, "}"]);
        }
        let mut digits = zmij::Buffer::new();
        let number = digits.format(value);
        let number = number.strip_suffix(".0").unwrap_or(number);
        self.0.extend([" ", number, "\n"]);
    }

    pub(super) fn family<L: AsRef<str>>(
        &mut self,
        family: Family,
        samples: impl IntoIterator<Item = (L, f64)>,
    ) {
        self.heading(family);
        for (labels, value) in samples {
            self.sample(family, labels.as_ref(), value);
        }
    }
}
