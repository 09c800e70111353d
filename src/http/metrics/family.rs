//! A metric family, as text from the `prometheus` crate's encoder.

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

/// It is a counter if its name ends in `_total`, and else a gauge.
#[derive(Clone, Copy)]
pub(crate) struct Family {
    prefix: &'static str,
    name: &'static str,
    pub help: &'static str,
}

pub(super) const fn wetgas(name: &'static str, help: &'static str) -> Family {
    Family {
        prefix: "wetgas",
        name,
        help,
    }
}

pub(super) const fn process(name: &'static str, help: &'static str) -> Family {
    Family {
        prefix: "process",
        name,
        help,
    }
}

pub(super) fn series<const N: usize>(labels: [(&str, &str); N], value: f64) -> Metric {
    let pair = |(name, text): (&str, &str)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.to_owned());
        pair.set_value(text.to_owned());
        pair
    };
    let mut metric = Metric::from_label(labels.map(pair).into());
    // The encoder reads the one that suits the family.
    let (mut gauge, mut counter) = (Gauge::default(), Counter::default());
    gauge.set_value(value);
    counter.set_value(value);
    metric.set_gauge(gauge);
    metric.set_counter(counter);
    metric
}

pub(super) fn encode(families: &[MetricFamily]) -> String {
    TextEncoder::new()
        .encode_to_string(families)
        .unwrap_or_else(|error| {
            tracing::error!("a metric cannot be encoded: {error}");
            String::new()
        })
}

impl Family {
    pub(crate) fn name(self) -> String {
        format!("{}_{}", self.prefix, self.name)
    }

    /// The HELP and TYPE lines alone. The encoder gives them only with a series.
    pub(super) fn heading(self) -> String {
        let text = self.text([Metric::default()]);
        text.split_inclusive('\n').take(2).collect()
    }

    /// The HELP and TYPE lines, then the series.
    pub(super) fn text(self, all: impl IntoIterator<Item = Metric>) -> String {
        let all = Vec::from_iter(all);
        if all.is_empty() {
            return self.heading();
        }
        let mut family = MetricFamily::default();
        family.set_name(self.name());
        family.set_help(self.help.to_owned());
        let is_counter = self.name.ends_with("_total");
        family.set_field_type(if is_counter {
            MetricType::COUNTER
        } else {
            MetricType::GAUGE
        });
        family.set_metric(all);
        encode(&[family])
    }
}
