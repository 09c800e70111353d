//! The Prometheus text. It is made afresh at each scrape, so a Bad or removed meter leaves no stale series.

mod family;
mod meters;
mod process;

use crate::live::{ProcessStatus, SharedState};
use crate::meter::reading::Quality;
use crate::source::link::{Link, LinkState, LinkStatus};
use family::{Family, series, wetgas};
use meters::Table;
use prometheus::core::Collector;

type SourceValue = fn(&Link, &LinkStatus) -> Option<f64>;
type VitalValue = fn(&ProcessStatus) -> f64;

#[rustfmt::skip]
const SOURCE: [(Family, SourceValue); 8] = [
    (wetgas("source_up", "1 while the source's session works."), |_, status| Some(f64::from(status.state == LinkState::Up))),
    (wetgas("source_reconnects_total", "Times that the link came back."), |_, status| Some(status.connects.saturating_sub(1) as f64)),
    (wetgas("source_last_heard_seconds", "Time since the source last answered."), |_, status| Some(status.last_heard?.elapsed().as_secs_f64())),
    (wetgas("source_tags", "Tags that the meters read from the source."), |link, _| Some(link.tags().len() as f64)),
    (wetgas("source_bad_tags", "Tags with no usable value."), |link, _| Some(link.bad_tags() as f64)),
    (wetgas("source_clock_skew_seconds", "The source's clock less ours."), |_, status| status.clock_skew),
    (wetgas("source_on_backup", "1 while the backup endpoint is in use."),
        |link, status| Some(f64::from(status.state == LinkState::Up && link.settings.endpoints.first() != Some(&status.endpoint)))),
    (wetgas("source_subscription_failing", "1 while the tags are polled because the subscription keeps failing."),
        |_, status| Some(f64::from(status.polled_because.is_some()))),
];

#[rustfmt::skip]
const VITALS: [(Family, VitalValue); 16] = [
    (wetgas("cycle_overruns_total", "Meter cycles skipped because the calculation was late."), |process| process.overruns as f64),
    (wetgas("log_dropped_lines_total", "Log lines dropped because standard error was full or closed."), |_| crate::log::dropped_lines() as f64),
    (wetgas("server_sessions", "Sessions of OPC UA clients."), |process| process.sessions as f64),
    (wetgas("server_failed_logins_total", "Logins with a wrong name or password, over OPC UA or HTTP."), |process| process.failed_logins as f64),
    (wetgas("rejected_certificates", "Certificates that wait for review."), |process| process.rejected_certificates as f64),
    (wetgas("storage_fault", "1 while the database cannot be written."), |process| f64::from(process.storage_fault.is_some())),
    (wetgas("storage_commits_total", "Commits that succeeded."), |process| process.commits as f64),
    (wetgas("storage_failed_commits_total", "Commits that failed."), |process| process.failed_commits as f64),
    (wetgas("storage_dropped_total", "Samples, audit entries and records dropped during a storage fault."), |process| process.dropped_items as f64),
    (wetgas("storage_size_bytes", "Size of the database and its log."), |process| process.database_bytes as f64),
    (wetgas("storage_free_bytes", "Free space on the database's disk at the last commit."), |process| process.free_bytes as f64),
    (wetgas("storage_shed_total", "History samples and minutes of inputs given up for want of space."), |process| process.deleted_items as f64),
    (wetgas("backup_failed", "1 while today's backup cannot be made."), |process| f64::from(process.backup_failed)),
    (wetgas("clock_untrusted", "1 while the system clock is not believed."), |process| f64::from(process.clock_untrusted)),
    (wetgas("config_last_reload_successful", "0 if the last reload was refused."), |process| f64::from(process.reload_error.is_none())),
    (wetgas("config_reloads_total", "Reloads tried."), |process| process.reloads as f64),
];

const BUILD: Family = wetgas(
    "build_info",
    "Always 1; the label `version` is the software's.",
);
const METERS: Family = wetgas("meters", "Meters of each `quality`.");
const EXPIRY: Family = wetgas(
    "certificate_expiry_timestamp_seconds",
    "When a certificate expires; `kind` is own or trusted.",
);
const REFUSALS: Family = wetgas(
    "server_refusals_total",
    "Connections, sessions and calls that the OPC UA server refused or ended, by `cause`. The log has the details.",
);

const CYCLE: Family = wetgas(
    "cycle_duration_seconds",
    "Histogram of the time to calculate all the meters that were due.",
);

/// Each family and the names of its labels, for the docs.
pub(crate) fn catalogue() -> Vec<(Family, &'static str)> {
    let general = VITALS.map(|(family, _)| family).into_iter();
    let general = general.chain([CYCLE, BUILD, METERS, EXPIRY, REFUSALS]);
    general
        .map(|family| (family, ""))
        .chain(SOURCE.map(|(family, _)| (family, "source")))
        .chain(meters::families().map(|family| (family, "meter, source")))
        .collect()
}

/// The whole text, in pieces.
pub(super) fn render(shared: &SharedState) -> impl Iterator<Item = String> + use<> {
    let process = shared.process.lock().clone();
    let links = shared.links.read().clone();
    let live_meters = shared.live_meters();

    let mut text = process::render() + &family::encode(&shared.cycle_seconds.collect());
    text += &BUILD.text([series([("version", env!("CARGO_PKG_VERSION"))], 1.0)]);
    for (family, value_of) in VITALS {
        text += &family.text([series([], value_of(&process))]);
    }
    let certificates = process.certificates.iter();
    text += &EXPIRY.text(certificates.map(|(kind, subject, fingerprint, expiry)| {
        let labels = [
            ("kind", *kind),
            ("subject", subject),
            ("fingerprint", fingerprint),
        ];
        series(labels, expiry.as_second() as f64)
    }));
    let refusals = process.refusals.iter();
    text +=
        &REFUSALS.text(refusals.map(|(cause, count)| series([("cause", cause)], *count as f64)));
    for (family, value_of) in SOURCE {
        text += &family.text(links.iter().filter_map(|link| {
            let value = value_of(link, &link.status())?;
            Some(series([("source", &link.settings.name)], value))
        }));
    }
    let mut counts = [0.0; Quality::ALL.len()];
    for meter in &live_meters.meters {
        counts[meter.inspect(|snapshot| snapshot.reading.quality) as usize] += 1.0;
    }
    let count = |quality: Quality| series([("quality", quality.name())], counts[quality as usize]);
    text += &METERS.text(Quality::ALL.map(count));
    let table = process
        .meter_metrics
        .then(|| Table::of(&live_meters.meters));
    std::iter::once(text).chain(table.into_iter().flat_map(Table::into_pieces))
}
