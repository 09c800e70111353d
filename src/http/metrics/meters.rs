//! The series of each meter. A large site's text takes megabytes, so it is made in pieces as it is sent.
//!
//! These lines are written directly: the `prometheus` crate's encoder takes ten times the CPU for each series.

use super::family::{Family, wetgas};
use crate::live::{LiveMeter, Snapshot};
use crate::meter::learning::Verdict;
use crate::meter::spec::MeterSpec;
use crate::outputs::{OUTPUTS, Output};
use crate::physics::flags::Flags;
use crate::units::Dimension;
use std::sync::Arc;

const METERS_IN_A_PIECE: usize = 256;

#[derive(Clone, Copy)]
enum MeterMetric {
    Quality,
    Health,
    Flags,
    WellTest,
    TestDue,
    GasDifference,
    Output(&'static Output),
}

impl MeterMetric {
    fn all() -> impl Iterator<Item = MeterMetric> {
        let outputs = OUTPUTS.iter().filter(|output| !output.metric.is_empty());
        [
            MeterMetric::Quality,
            MeterMetric::Health,
            MeterMetric::Flags,
            MeterMetric::WellTest,
            MeterMetric::TestDue,
            MeterMetric::GasDifference,
        ]
        .into_iter()
        .chain(outputs.map(MeterMetric::Output))
    }

    fn family(self) -> Family {
        match self {
            MeterMetric::Quality => wetgas("meter_quality", "0 good, 1 uncertain, 2 bad."),
            MeterMetric::Health => wetgas("meter_health", "The NAMUR NE 107 number."),
            MeterMetric::Flags => wetgas(
                "meter_flag",
                "1 for each raised `flag`; `effect` is notice, out_of_range or uncertain.",
            ),
            MeterMetric::WellTest => wetgas(
                "meter_well_test_timestamp_seconds",
                "The date of the well test in use.",
            ),
            MeterMetric::TestDue => wetgas(
                "meter_next_test_due_timestamp_seconds",
                "When the uncertainty of a `learned` meter passes its limit, if the well stays as it is.",
            ),
            MeterMetric::GasDifference => wetgas(
                "meter_test_gas_difference_ratio",
                "A `learned` meter's gas over its latest paired test's, less 1.",
            ),
            MeterMetric::Output(output) => wetgas(output.metric, output.description),
        }
    }

    fn value(self, meter: &Snapshot) -> Option<f64> {
        match self {
            MeterMetric::Quality => Some(f64::from(meter.reading.quality as u8)),
            MeterMetric::Health => Some(f64::from(meter.reading.health() as u8)),
            MeterMetric::Flags => None,
            MeterMetric::WellTest => Some(meter.well_test?.as_second() as f64),
            MeterMetric::TestDue => Some(meter.learning_status.as_ref()?.due?.as_second() as f64),
            MeterMetric::GasDifference => gas_difference(meter),
            MeterMetric::Output(output) => {
                let si = output.value(&meter.reading, Some(&meter.totals))?;
                let is_in_grams = matches!(output.dimension, Dimension::MassFlow | Dimension::Mass);
                Some(if is_in_grams { si * 1e3 } else { si })
            }
        }
    }
}

fn gas_difference(meter: &Snapshot) -> Option<f64> {
    let reviews = meter
        .learning_status
        .as_ref()?
        .calibration
        .reviews
        .iter()
        .rev();
    let mut standing = reviews.filter(|review| review.verdict != Verdict::Rejected);
    standing.find_map(|review| Some(review.metered_gas? / review.gas - 1.0))
}

pub(super) fn families() -> impl Iterator<Item = Family> {
    MeterMetric::all().map(MeterMetric::family)
}

/// One meter's values, all of one cycle, so that no number is sent beside another cycle's quality.
struct Row {
    labels: String,
    flags: Flags,
    /// For each of [`MeterMetric::all`]; NaN where there is none.
    values: Box<[f64]>,
}

/// Every meter's series, to be sent piece by piece.
pub(super) struct Table {
    metrics: Vec<MeterMetric>,
    rows: Vec<Row>,
}

impl Table {
    pub(super) fn of(meters: &[Arc<LiveMeter>]) -> Table {
        let metrics: Vec<MeterMetric> = MeterMetric::all().collect();
        let row = |meter: &Arc<LiveMeter>| {
            let meter = meter.snapshot();
            let value = |metric: &MeterMetric| metric.value(&meter).unwrap_or(f64::NAN);
            Row {
                labels: labels(&meter.spec),
                flags: meter.reading.flags,
                values: metrics.iter().map(value).collect(),
            }
        };
        let rows = meters.iter().map(row).collect();
        Table { metrics, rows }
    }

    pub(super) fn into_pieces(self) -> impl Iterator<Item = String> {
        let pieces_in_a_family = self.rows.len().div_ceil(METERS_IN_A_PIECE);
        let count = self.metrics.len() * pieces_in_a_family;
        (0..count).map(move |piece| {
            let first_row = piece % pieces_in_a_family * METERS_IN_A_PIECE;
            self.piece(piece / pieces_in_a_family, first_row)
        })
    }

    fn piece(&self, column: usize, first_row: usize) -> String {
        let metric = self.metrics[column];
        let name = metric.family().name();
        let mut text = match first_row {
            0 => metric.family().heading(),
            _ => String::new(),
        };
        let mut digits = zmij::Buffer::new();
        for row in self.rows[first_row..].iter().take(METERS_IN_A_PIECE) {
            let labels = row.labels.as_str();
            if let MeterMetric::Flags = metric {
                for flag in row.flags.iter() {
                    let effect = flag.effect().name();
                    text += &format!("{name}{{{labels},flag=\"{flag}\",effect=\"{effect}\"}} 1\n");
                }
            } else if !row.values[column].is_nan() {
                let number = digits.format(row.values[column]);
                let number = number.strip_suffix(".0").unwrap_or(number);
                text.extend([&name, "{", labels, "} ", number, "\n"]);
            }
        }
        text
    }
}

fn labels(spec: &MeterSpec) -> String {
    let escape = |value: &str| {
        value
            .replace('\\', "\\\\")
            .replace('"', "\\\"")
            .replace('\n', "\\n")
    };
    let (meter, source) = (escape(&spec.name), escape(spec.source()));
    format!("meter=\"{meter}\",source=\"{source}\"")
}
