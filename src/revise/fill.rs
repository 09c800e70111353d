//! Holes, which are times with no stored inputs, and the runner that makes inputs for them.

use super::hour::event_flags;
use crate::accounting::{Record, Runner};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FlowState, Minute, Origin};
use crate::physics::flags::Finding;
use crate::store::{MeterId, clock_log, inputs, timeline};
use crate::time::overlap;
use crate::time::{Millis, Time};
use crate::timeline::{Period, Timeline};
use rusqlite::{Connection, Result};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// Steps that miss each other by less have lost nothing.
const SHORTEST_HOLE: Millis = Millis(25);

/// What becomes of the inputs that were filled in before.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fills {
    Keep,
    Discard,
}

/// Whether an hour has a gap in which gas really went unmetered. What a wrong clock skipped was counted at another time.
pub(crate) fn may_lack_gas(connection: &Connection, hour: &Record) -> Result<bool> {
    if !hour.has_gap() || !hour.sums.flags.contains(Finding::ClockStep) {
        return Ok(hour.has_gap());
    }
    Ok(!clock_log::outages_of_hour(connection, &hour.span())?.is_empty())
}

/// The times of an hour in which a box ran on its saved time after an outage, so that their gas really flowed later.
pub(super) fn misdated(connection: &Connection, hour: &Record) -> Result<Vec<Range<Time>>> {
    let outages = clock_log::outages_of_hour(connection, &hour.span())?;
    let within = outages.iter().map(|it| overlap(&it.misdated, &hour.span()));
    Ok(within.filter(|span| !span.is_empty()).collect())
}

/// What is left of some spans without another.
fn without(spans: Vec<Range<Time>>, other: &Range<Time>) -> Vec<Range<Time>> {
    let sides = [Time::MIN..other.start, other.end..Time::MAX];
    let rests = spans
        .iter()
        .flat_map(|span| sides.iter().map(move |side| overlap(span, side)));
    rests.filter(|rest| !rest.is_empty()).collect()
}

/// The holes of a closed hour, oldest first. There are none unless it has a gap, or misdated time.
pub(crate) fn holes(
    connection: &Connection,
    meter: MeterId,
    original: &Record,
    fills: Fills,
) -> Result<Vec<Range<Time>>> {
    let misdated = misdated(connection, original)?;
    if misdated.is_empty() && !may_lack_gas(connection, original)? {
        return Ok(Vec::new());
    }
    let (mut live, mut filled) = (Vec::new(), Vec::new());
    for minute in inputs::minutes(connection, meter, &original.span())? {
        for part in &minute.parts {
            let span = part.span(minute.start);
            match part.origin {
                Origin::Live if part.summary.state != FlowState::Incomplete => live.push(span),
                Origin::Filled | Origin::Replacement if fills == Fills::Keep => filled.push(span),
                _ => {}
            }
        }
    }
    let mut covered = misdated.iter().fold(live, without);
    covered.extend(filled);
    covered.sort_by_key(|span| span.start);
    covered.push(original.end..original.end);
    let (mut holes, mut reached) = (Vec::new(), original.start);
    for span in covered {
        let hole = reached..span.start.min(original.end);
        if hole.end - hole.start >= SHORTEST_HOLE {
            holes.push(hole);
        }
        reached = reached.max(span.end);
    }
    Ok(holes)
}

/// When a meter first ran, if its DP was another meter's before. Its gas until then is that meter's.
pub(crate) fn taken_over_at(
    connection: &Connection,
    meter: MeterId,
    own: &Timeline,
) -> Result<Option<Time>> {
    let Some(first_run) = own.configured().first().map(|first| first.start) else {
        return Ok(None);
    };
    let settings = own.settings_at(first_run);
    for (key, node) in settings.within("inputs.dp") {
        let node = node.replace("{name}", &own.file().name);
        if key.ends_with(".node") && timeline::another_had(connection, meter, &node, first_run)? {
            return Ok(Some(first_run));
        }
    }
    Ok(None)
}

/// Holes, and the settings with which their samples are to be read.
pub(crate) struct FillRequest {
    pub spec: Arc<MeterSpec>,
    pub holes: Vec<Range<Time>>,
}

/// One request for each set of settings that the holes had. Time in which the meter was not in the config is left out,
/// since its gas may be another meter's, and so is time whose settings are in conflict.
pub(crate) fn requests(timeline: &Timeline, holes: &[Range<Time>]) -> Vec<FillRequest> {
    let (Some(first), Some(last)) = (holes.first(), holes.last()) else {
        return Vec::new();
    };
    let mut configured = timeline.configured().to_vec();
    // A meter may well have flowed before a gateway first ran it.
    if let Some(first) = configured.first_mut() {
        first.start = Time::MIN;
    }
    let request = |period: Period| {
        let mut within = Vec::new();
        for span in configured.iter().map(|span| overlap(span, &period.span)) {
            within.extend(holes.iter().map(|hole| overlap(hole, &span)));
        }
        within.retain(|hole| !hole.is_empty());
        let spec = period.spec.ok().filter(|_| !within.is_empty())?;
        Some(FillRequest {
            spec,
            holes: within,
        })
    };
    let periods = timeline.periods_of_inputs(first.start..last.end);
    periods.into_iter().filter_map(request).collect()
}

/// A runner that keeps only the inputs within some holes, which come oldest first.
pub(super) fn runner_for(
    spec: Arc<MeterSpec>,
    holes: Vec<Range<Time>>,
    max_gap: Duration,
) -> Runner {
    let mut runner = Runner::new(spec, max_gap);
    runner.record_inputs(holes);
    runner
}

/// What that runner has found, oldest first.
pub(super) fn filled_minutes(mut runner: Runner, origin: Origin) -> Vec<Minute> {
    runner.close_minute();
    let mut minutes = runner.take_minutes();
    for minute in &mut minutes {
        minute.flags = event_flags(minute.flags);
        minute
            .parts
            .retain(|part| part.summary.state != FlowState::Incomplete);
        for part in &mut minute.parts {
            part.origin = origin;
        }
    }
    minutes.retain(|minute| !minute.parts.is_empty());
    minutes
}
