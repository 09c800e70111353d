//! The series of each meter. A large site's text takes megabytes, so it is made in pieces as it is sent.

use super::text::{Family, Page, labels};
use crate::live::{LiveMeter, Snapshot};
use crate::meter::learning::Verdict;
use crate::meter::outputs::{OUTPUTS, Output};
use crate::physics::flags::Flags;
use crate::units::Dimension;
use std::sync::Arc;

const METERS_IN_A_PIECE: usize = 256;

#[derive(Clone, Copy)]
enum Series {
    Quality,
    Health,
    Flags,
    WellTest,
    TestDue,
    GasDifference,
    Output(&'static Output),
}

impl Series {
    fn all() -> impl Iterator<Item = Series> {
        let outputs = OUTPUTS.iter().filter(|output| !output.metric.is_empty());
        [
            Series::Quality,
            Series::Health,
            Series::Flags,
            Series::WellTest,
            Series::TestDue,
            Series::GasDifference,
        ]
        .into_iter()
        .chain(outputs.map(Series::Output))
    }

    fn family(self) -> Family {
        match self {
            Series::Quality => ("meter_quality", "0 good, 1 uncertain, 2 bad."),
            Series::Health => ("meter_health", "The NAMUR NE 107 number."),
            Series::Flags => (
                "meter_flag",
                "1 for each raised `flag`; `effect` is notice, out_of_range or uncertain.",
            ),
            Series::WellTest => (
                "meter_well_test_timestamp_seconds",
                "The date of the well test in use.",
            ),
            Series::TestDue => (
                "meter_next_test_due_timestamp_seconds",
                "When the uncertainty of a `learned` meter passes its limit, if the well stays as it is.",
            ),
            Series::GasDifference => (
                "meter_test_gas_difference_ratio",
                "A `learned` meter's gas over its latest paired test's, less 1.",
            ),
            Series::Output(output) => (output.metric, output.description),
        }
    }

    fn value(self, meter: &Snapshot) -> Option<f64> {
        match self {
            Series::Quality => Some(f64::from(meter.reading.quality as u8)),
            Series::Health => Some(f64::from(meter.reading.health() as u8)),
            Series::Flags => None,
            Series::WellTest => Some(meter.well_test?.as_second() as f64),
            Series::TestDue => Some(meter.outlook.as_ref()?.due?.as_second() as f64),
            Series::GasDifference => gas_difference(meter),
            Series::Output(output) => {
                let si = output.value(&meter.reading, Some(&meter.totals))?;
                let is_in_grams = matches!(output.dimension, Dimension::MassFlow | Dimension::Mass);
                Some(if is_in_grams { si * 1e3 } else { si })
            }
        }
    }
}

fn gas_difference(meter: &Snapshot) -> Option<f64> {
    let reviews = meter.outlook.as_ref()?.lesson.reviews.iter().rev();
    let mut standing = reviews.filter(|review| review.verdict != Verdict::Rejected);
    standing.find_map(|review| Some(review.metered_gas? / review.gas - 1.0))
}

pub(super) fn families() -> impl Iterator<Item = Family> {
    Series::all().map(Series::family)
}

/// One meter's values, all of one cycle, so that no number is sent beside another cycle's quality.
struct Row {
    labels: String,
    flags: Flags,
    /// For each of [`Series::all`]; NaN where there is none.
    values: Box<[f64]>,
}

/// Every meter's series, to be sent piece by piece.
pub(super) struct Table {
    series: Vec<Series>,
    rows: Vec<Row>,
}

impl Table {
    pub(super) fn of(meters: &[Arc<LiveMeter>]) -> Table {
        let series: Vec<Series> = Series::all().collect();
        let row = |meter: &Arc<LiveMeter>| {
            let meter = meter.snapshot();
            let value = |series: &Series| series.value(&meter).unwrap_or(f64::NAN);
            Row {
                labels: labels(&[("meter", &meter.spec.name), ("source", meter.spec.source())]),
                flags: meter.reading.flags,
                values: series.iter().map(value).collect(),
            }
        };
        let rows = meters.iter().map(row).collect();
        Table { series, rows }
    }

    pub(super) fn into_pieces(self) -> impl Iterator<Item = String> {
        let pieces_in_a_family = self.rows.len().div_ceil(METERS_IN_A_PIECE);
        let count = self.series.len() * pieces_in_a_family;
        (0..count).map(move |piece| {
            let first_row = piece % pieces_in_a_family * METERS_IN_A_PIECE;
            self.piece(piece / pieces_in_a_family, first_row)
        })
    }

    fn piece(&self, column: usize, first_row: usize) -> String {
        let series = self.series[column];
        let family = series.family();
        let mut page = Page::default();
        if first_row == 0 {
            page.heading(family);
        }
        for row in self.rows[first_row..].iter().take(METERS_IN_A_PIECE) {
            if let Series::Flags = series {
                for flag in row.flags.iter() {
                    let effect = flag.effect().name();
                    let labels = format!("{},flag=\"{flag}\",effect=\"{effect}\"", row.labels);
                    page.sample(family, &labels, 1.0);
                }
            } else if !row.values[column].is_nan() {
                page.sample(family, &row.labels, row.values[column]);
            }
        }
        page.0
    }
}
