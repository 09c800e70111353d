//! The Prometheus text. It is made afresh from the board, so a Bad or removed meter leaves no stale series.

use crate::live::{Board, Snapshot, Vitals};
use crate::meter::learning::Verdict;
use crate::meter::outputs::OUTPUTS;
use crate::source::link::{Link, LinkState, LinkStatus};
use crate::units::Dimension;
use prometheus::core::Collector;
use std::fmt::Write;

/// A name after `wetgas_`, and what it means.
type Family = (&'static str, &'static str);
type Source = fn(&Link, &LinkStatus) -> Option<f64>;
type Vital = fn(&Vitals) -> f64;

#[rustfmt::skip]
const SOURCE: [(Family, Source); 7] = [
    (("source_up", "1 while the source's session works."), |_, status| Some(f64::from(status.state == LinkState::Up))),
    (("source_reconnects_total", "Times that the link came back."), |_, status| Some(status.connects.saturating_sub(1) as f64)),
    (("source_last_heard_seconds", "Time since the source last answered."), |_, status| Some(status.last_heard?.elapsed().as_secs_f64())),
    (("source_tags", "Tags that the meters read from the source."), |link, _| Some(link.tags().len() as f64)),
    (("source_bad_tags", "Tags with no usable value."), |link, _| Some(link.bad_tags() as f64)),
    (("source_clock_skew_seconds", "The source's clock less ours."), |_, status| status.clock_skew),
    (("source_on_backup", "1 while the backup endpoint is in use."),
        |link, status| Some(f64::from(status.state == LinkState::Up && link.settings.endpoints.first() != Some(&status.endpoint)))),
];

#[rustfmt::skip]
const VITALS: [(Family, Vital); 16] = [
    (("cycle_overruns_total", "Meter cycles skipped because the calculation was late."), |vitals| vitals.overruns as f64),
    (("log_dropped_lines_total", "Log lines dropped because standard error was full or closed."), |_| crate::log::dropped_lines() as f64),
    (("server_sessions", "Sessions of OPC UA clients."), |vitals| vitals.sessions as f64),
    (("server_failed_logins_total", "Logins with a wrong name or password, over OPC UA or HTTP."), |vitals| vitals.failed_logins as f64),
    (("rejected_certificates", "Certificates that wait for review."), |vitals| vitals.rejected_certificates as f64),
    (("storage_fault", "1 while the database cannot be written."), |vitals| f64::from(vitals.storage_fault.is_some())),
    (("storage_commits_total", "Commits that succeeded."), |vitals| vitals.commits as f64),
    (("storage_failed_commits_total", "Commits that failed."), |vitals| vitals.failed_commits as f64),
    (("storage_dropped_total", "Samples, audit entries and records dropped during a storage fault."), |vitals| vitals.dropped_items as f64),
    (("storage_size_bytes", "Size of the database and its log."), |vitals| vitals.database_bytes as f64),
    (("storage_free_bytes", "Free space on the database's disk at the last commit."), |vitals| vitals.free_bytes as f64),
    (("storage_shed_total", "History samples and minutes of inputs given up for want of space."), |vitals| vitals.shed_items as f64),
    (("backup_failed", "1 while today's backup cannot be made."), |vitals| f64::from(vitals.backup_failed)),
    (("clock_untrusted", "1 while the system clock is not believed."), |vitals| f64::from(vitals.clock_untrusted)),
    (("config_last_reload_successful", "0 if the last reload was refused."), |vitals| f64::from(vitals.reload_error.is_none())),
    (("config_reloads_total", "Reloads tried."), |vitals| vitals.reloads as f64),
];

const BUILD: Family = (
    "build_info",
    "Always 1; the label `version` is the software's.",
);
const METERS: Family = ("meters", "Meters of each `quality`.");
const EXPIRY: Family = (
    "certificate_expiry_timestamp_seconds",
    "When a certificate expires; `kind` is own or trusted.",
);
const QUALITY: Family = ("meter_quality", "0 good, 1 uncertain, 2 bad.");
const HEALTH: Family = ("meter_health", "The NAMUR NE 107 number.");
const FLAG: Family = (
    "meter_flag",
    "1 for each raised `flag`; `effect` is notice, out_of_range or uncertain.",
);
const WELL_TEST: Family = (
    "meter_well_test_timestamp_seconds",
    "The date of the well test in use.",
);

const TEST_DUE: Family = (
    "meter_next_test_due_timestamp_seconds",
    "When the uncertainty of a `learned` meter passes its limit, if the well stays as it is.",
);
const GAS_DIFFERENCE: Family = (
    "meter_test_gas_difference_ratio",
    "A `learned` meter's gas over its latest paired test's, less 1.",
);

const REFUSALS: Family = (
    "server_refusals_total",
    "Connections, sessions and calls that the OPC UA server refused or ended, by `cause`. The log has the details.",
);

fn gas_difference(meter: &Snapshot) -> Option<f64> {
    let reviews = meter.outlook.as_ref()?.lesson.reviews.iter().rev();
    let mut standing = reviews.filter(|review| review.verdict != Verdict::Rejected);
    standing.find_map(|review| Some(review.metered_gas? / review.gas - 1.0))
}

fn of_meters() -> impl Iterator<Item = Family> {
    let outputs = OUTPUTS
        .iter()
        .filter(|output| !output.metric.is_empty())
        .map(|output| (output.metric, output.description));
    [QUALITY, HEALTH, FLAG, WELL_TEST, TEST_DUE, GAS_DIFFERENCE]
        .into_iter()
        .chain(outputs)
}

/// Name, labels and meaning of each metric, for the docs.
pub(crate) fn catalogue() -> Vec<(Family, &'static str)> {
    let cycle = (
        "cycle_duration_seconds",
        "Histogram of the time to calculate all the meters that were due.",
    );
    let general = VITALS
        .map(|(family, _)| family)
        .into_iter()
        .chain([cycle, BUILD, METERS, EXPIRY, REFUSALS])
        .map(|family| (family, ""));
    general
        .chain(SOURCE.map(|(family, _)| (family, "source")))
        .chain(of_meters().map(|family| (family, "meter, source")))
        .collect()
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let pair = |(name, value): &(&str, &str)| {
        format!(
            "{name}=\"{}\"",
            value
                .replace('\\', "\\\\")
                .replace('"', "\\\"")
                .replace('\n', "\\n")
        )
    };
    pairs.iter().map(pair).collect::<Vec<_>>().join(",")
}

/// Written directly: the library's structures for 60,000 series would take more memory than the rest of the process.
struct Page(String);

impl Page {
    fn family<L: AsRef<str>>(
        &mut self,
        (name, help): Family,
        samples: impl IntoIterator<Item = (L, f64)>,
    ) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            self.0,
            "# HELP wetgas_{name} {help}\n# TYPE wetgas_{name} {kind}"
        );
        for (labels, value) in samples {
            let (open, close) = if labels.as_ref().is_empty() {
                ("", " ")
            } else {
                ("{", "} ")
            };
            let mut digits = zmij::Buffer::new();
            let number = digits.format(value);
            self.0.extend([
                "wetgas_",
                name,
                open,
                labels.as_ref(),
                close,
                number.strip_suffix(".0").unwrap_or(number),
                "\n",
            ]);
        }
    }
}

pub(crate) fn render(board: &Board) -> String {
    let histogram = prometheus::TextEncoder::new().encode_to_string(&board.cycle_seconds.collect());
    let mut page = Page(super::process::render() + &histogram.unwrap_or_default());
    let (vitals, links, roster) = (
        board.vitals.lock().clone(),
        board.links.read().clone(),
        board.roster(),
    );
    page.family(
        BUILD,
        [(labels(&[("version", env!("CARGO_PKG_VERSION"))]), 1.0)],
    );
    VITALS
        .iter()
        .for_each(|(family, of)| page.family(*family, [("", of(&vitals))]));
    let expiries = vitals
        .certificates
        .iter()
        .map(|(kind, subject, fingerprint, expiry)| {
            (
                labels(&[
                    ("kind", kind),
                    ("subject", subject),
                    ("fingerprint", fingerprint),
                ]),
                expiry.as_second() as f64,
            )
        });
    page.family(EXPIRY, expiries);
    let refusals = vitals.refusals.iter();
    page.family(
        REFUSALS,
        refusals.map(|(cause, count)| (labels(&[("cause", cause)]), *count as f64)),
    );
    for (family, of) in SOURCE {
        page.family(
            family,
            links.iter().filter_map(|link| {
                Some((
                    labels(&[("source", &link.settings.name)]),
                    of(link, &link.status())?,
                ))
            }),
        );
    }

    let snapshots: Vec<Snapshot> = roster.meters.iter().map(|meter| meter.snapshot()).collect();
    let count = |quality| {
        snapshots
            .iter()
            .filter(|snapshot| snapshot.reading.quality == quality)
            .count() as f64
    };
    page.family(
        METERS,
        crate::meter::reading::Quality::ALL
            .map(|quality| (labels(&[("quality", quality.name())]), count(quality))),
    );
    if vitals.meter_metrics {
        page.0.reserve(1200 * snapshots.len());
        render_meters(&mut page, &snapshots);
    }
    page.0
}

fn render_meters(page: &mut Page, snapshots: &[Snapshot]) {
    let names: Vec<String> = snapshots
        .iter()
        .map(|meter| labels(&[("meter", &meter.spec.name), ("source", meter.spec.source())]))
        .collect();
    let meters = || names.iter().zip(snapshots);
    page.family(
        QUALITY,
        meters().map(|(name, meter)| (name, f64::from(meter.reading.quality as u8))),
    );
    page.family(
        HEALTH,
        meters().map(|(name, meter)| (name, f64::from(meter.reading.health() as u8))),
    );
    let flags = meters().flat_map(|(name, meter)| {
        meter.reading.flags.iter().map(move |flag| {
            (
                format!("{name},flag=\"{flag}\",effect=\"{}\"", flag.effect().name()),
                1.0,
            )
        })
    });
    page.family(FLAG, flags);
    page.family(
        WELL_TEST,
        meters().filter_map(|(name, meter)| Some((name, meter.well_test?.as_second() as f64))),
    );
    let due = |meter: &Snapshot| Some(meter.outlook.as_ref()?.due?.as_second() as f64);
    page.family(
        TEST_DUE,
        meters().filter_map(|(name, meter)| Some((name, due(meter)?))),
    );
    page.family(
        GAS_DIFFERENCE,
        meters().filter_map(|(name, meter)| Some((name, gas_difference(meter)?))),
    );
    for output in OUTPUTS.iter().filter(|output| !output.metric.is_empty()) {
        let scale = if matches!(output.dimension, Dimension::MassFlow | Dimension::Mass) {
            1e3
        } else {
            1.0
        };
        let values = meters().filter_map(|(name, meter)| {
            Some((
                name,
                scale * output.value(&meter.reading, Some(&meter.totals))?,
            ))
        });
        page.family((output.metric, output.description), values);
    }
}
