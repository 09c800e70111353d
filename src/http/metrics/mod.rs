//! The Prometheus text. It is made afresh from the board, so a Bad or removed meter leaves no stale series.

mod meters;
mod text;

use crate::live::{Board, Vitals};
use crate::meter::reading::Quality;
use crate::source::link::{Link, LinkState, LinkStatus};
use meters::Table;
use prometheus::core::Collector;
use text::{Family, Page, labels};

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
const REFUSALS: Family = (
    "server_refusals_total",
    "Connections, sessions and calls that the OPC UA server refused or ended, by `cause`. The log has the details.",
);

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
        .chain(meters::families().map(|family| (family, "meter, source")))
        .collect()
}

/// The whole text, in pieces.
pub(super) fn render(board: &Board) -> impl Iterator<Item = String> + use<> {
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

    let mut counts = [0.0; Quality::ALL.len()];
    for meter in &roster.meters {
        counts[meter.inspect(|snapshot| snapshot.reading.quality) as usize] += 1.0;
    }
    page.family(
        METERS,
        Quality::ALL.map(|quality| {
            (
                labels(&[("quality", quality.name())]),
                counts[quality as usize],
            )
        }),
    );
    let table = vitals.meter_metrics.then(|| Table::of(&roster.meters));
    std::iter::once(page.0).chain(table.into_iter().flat_map(Table::into_pieces))
}
