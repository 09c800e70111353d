//! What to ask the sources for: up to a day of one meter's hours in the queue.

use crate::accounting::{PeriodKind, Record};
use crate::meter::spec::MeterSpec;
use crate::physics::flags::{Fault, Finding, Flag};
use crate::revise::cross_check::{OwnReadings, Sides};
use crate::revise::fill::{FillRequest, Fills, holes, may_lack_gas, requests};
use crate::store::gaps::{self, LONGEST_WAIT, WaitingMeter};
use crate::store::records::{self, Search};
use crate::store::{clock_log, timeline};
use crate::time::{DAY, HOUR, MINUTE, Millis, Time};
use crate::timeline::Timeline;
use rusqlite::{Connection, Result};
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

/// A source's clock may have moved this far against ours since a gap began, and further by drift.
const SKEW_TOLERANCE: Millis = MINUTE.times(2);
const MOST_DRIFT: f64 = 1e-4;

/// Why an hour leaves the queue with nothing filled.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum Unfilled {
    #[error("a heartbeat stopped in it, so its history may hold values that were not measured")]
    HeartbeatStopped,
    #[error("our clock stepped in it, so its gas may have been counted at another time")]
    ClockStepped,
    #[error("the meter was not in the config, or had no valid settings")]
    NotConfigured,
    #[error("it has inputs already")]
    HasInputs,
    #[error("the source has no usable history of it")]
    NoHistory,
    #[error(
        "the clock of `{0}` has moved against ours since, so its history may be of gas that is counted already"
    )]
    SkewChanged(String),
}

/// How a source's clock must stand against ours for the gap to be as long as it seems.
pub(super) struct ExpectedSkew {
    pub source: String,
    pub skew: Millis,
    pub tolerance: Millis,
}

pub(super) struct CheckedRequest {
    pub request: FillRequest,
    /// For each of its holes.
    pub sides: Vec<Sides>,
}

pub(super) struct HourRequests {
    pub requests: Vec<CheckedRequest>,
    pub skews: Vec<ExpectedSkew>,
}

pub(super) struct PlannedHour {
    pub span: Range<Time>,
    pub wanted: Result<HourRequests, Unfilled>,
}

pub(super) struct Plan {
    /// Oldest first.
    pub hours: Vec<PlannedHour>,
    /// Of the queue's entries that it stands for.
    pub starts: Vec<Time>,
}

impl Plan {
    /// Whether a hole has no stored reading of ours after it.
    pub(super) fn lacks_reading_after(&self) -> bool {
        let hours = self.hours.iter().flat_map(|hour| &hour.wanted);
        let requests = hours.flat_map(|hour| &hour.requests);
        let mut sides = requests.flat_map(|request| &request.sides);
        sides.any(|[_, after]| after.is_none())
    }
}

pub(super) fn sources_of(spec: &MeterSpec) -> BTreeSet<&str> {
    let tags = spec.channels.iter().filter_map(|channel| channel.tag());
    tags.filter_map(|tag| tag.source.as_deref()).collect()
}

struct Planner<'a> {
    connection: &'a Connection,
    meter: &'a WaitingMeter,
    timeline: Timeline,
    own_readings: OwnReadings<'a>,
    now: Time,
}

impl Planner<'_> {
    /// The time before a meter first ran is no outage.
    fn earliest(&self, hour: &Record) -> Time {
        let oldest = self.now - LONGEST_WAIT;
        if hour.sequence != 1 {
            return oldest;
        }
        let is_dated = !hour.sums.flags.contains(Finding::ClockUntrusted);
        let first_run = self.timeline.configured().first().filter(|_| is_dated);
        oldest.max(first_run.map_or(hour.end, |first| first.start))
    }

    fn skews(&self, hour: &Record, holes: &[Range<Time>]) -> Result<Vec<ExpectedSkew>> {
        let outages = clock_log::outages_of_hour(self.connection, &hour.span())?;
        let halves = outages.iter().map(|outage| outage.step() * 0.5);
        let most = halves.min().unwrap_or(Millis(i64::MAX));
        let gap_starts: Vec<Time> = match outages.first() {
            Some(outage) => vec![outage.misdated.start],
            None => holes.iter().map(|hole| hole.start).collect(),
        };
        // Only the source's clock can show that a step was right.
        let assumed = (!outages.is_empty()).then_some(Millis::ZERO);
        let mut skews = Vec::new();
        for source in sources_of(self.timeline.file()) {
            for since in gap_starts.iter().copied() {
                let known = clock_log::skew_at(self.connection, source, since)?;
                skews.extend(known.or(assumed).map(|skew| ExpectedSkew {
                    source: source.to_owned(),
                    skew,
                    tolerance: most.min(SKEW_TOLERANCE + (self.now - since) * MOST_DRIFT),
                }));
            }
        }
        Ok(skews)
    }

    fn wanted(&mut self, hour: &Record) -> Result<Result<HourRequests, Unfilled>> {
        // A server whose controller has stopped goes on storing its last values.
        let is_stopped = |flag| matches!(flag, Flag::Input(_, Fault::Stopped));
        if hour.sums.flags.iter().any(is_stopped) {
            return Ok(Err(Unfilled::HeartbeatStopped));
        }
        let mut holes = holes(self.connection, self.meter.id, hour, Fills::Keep)?;
        if holes.is_empty() {
            let is_barred = hour.has_gap() && !may_lack_gas(self.connection, hour)?;
            return Ok(Err(if is_barred {
                Unfilled::ClockStepped
            } else {
                Unfilled::HasInputs
            }));
        }
        let earliest = self.earliest(hour);
        for hole in &mut holes {
            hole.start = hole.start.max(earliest);
        }
        holes.retain(|hole| !hole.is_empty());
        let mut checked = Vec::new();
        for request in requests(&self.timeline, &holes) {
            let holes = request.holes.iter();
            let sides = holes.map(|hole| self.own_readings.beside(hole));
            let sides = sides.collect::<Result<_>>()?;
            checked.push(CheckedRequest { request, sides });
        }
        if checked.is_empty() {
            return Ok(Err(Unfilled::NotConfigured));
        }
        Ok(Ok(HourRequests {
            skews: self.skews(hour, &holes)?,
            requests: checked,
        }))
    }
}

/// `file` is the config file's spec.
pub(super) fn plan(
    connection: &Connection,
    meter: &WaitingMeter,
    file: &Arc<MeterSpec>,
) -> Result<Plan> {
    let (now, end) = (Time::now(), meter.oldest + DAY);
    let starts = gaps::starts(connection, meter.id, end)?;
    let mut planner = Planner {
        connection,
        meter,
        timeline: timeline::read(connection, file, now)?,
        own_readings: OwnReadings::new(connection, meter.id),
        now,
    };
    let around = meter.oldest - HOUR..end;
    let mut hours = Vec::new();
    for hour in records::originals(
        connection,
        meter.id,
        PeriodKind::Hourly,
        &around,
        Search::Recent,
    )? {
        if starts.iter().any(|start| hour.span().contains(start)) {
            hours.push(PlannedHour {
                span: hour.span(),
                wanted: planner.wanted(&hour)?,
            });
        }
    }
    Ok(Plan { hours, starts })
}
