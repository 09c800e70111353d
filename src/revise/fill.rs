//! Holes, which are times with no stored inputs, and the runner that makes inputs for them.

use super::hour::{MOST_SURPLUS, event_flags};
use crate::accounting::{Record, Runner};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FlowState, Minute, Origin, join_minutes};
use crate::physics::flags::Finding;
use crate::store::{MeterId, clock_log, inputs, timeline};
use crate::time::{MINUTE, Millis, Time, joined, overlap, whole_minutes};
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
    without_inputs(connection, meter, original, fills, &misdated)
}

/// The times of an hour that have no inputs, or only misdated ones.
fn without_inputs(
    connection: &Connection,
    meter: MeterId,
    original: &Record,
    fills: Fills,
    misdated: &[Range<Time>],
) -> Result<Vec<Range<Time>>> {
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

/// Those of some hours that have a gap which is neither filled nor estimated, since the clock stepped in them.
pub(crate) fn hours_with_stepped_gaps(
    connection: &Connection,
    hours: &[Record],
) -> Result<Vec<Range<Time>>> {
    let mut spans = Vec::new();
    for hour in hours {
        if hour.has_gap() && !may_lack_gas(connection, hour)? {
            spans.push(hour.span());
        }
    }
    Ok(joined(spans))
}

/// Takes out of a file's minutes those that a step of the clock has skipped or repeated, and returns the repeated ones.
///
/// A file has each time once. The records have no gas for a skipped time, since they have it elsewhere. They have two
/// passes of a repeated time, perhaps in two hours, and nothing tells which of them the file has.
///
/// `discarded` is the time whose earlier fills give way to the file's. Those of repeated time are put back into `filled`.
pub(crate) fn leave_out_stepped_time(
    connection: &Connection,
    meter: MeterId,
    hours: &[Record],
    filled: &mut Vec<Minute>,
    discarded: Option<&Range<Time>>,
) -> Result<Vec<Range<Time>>> {
    let logged = clock_log::repeated_times(connection)?;
    let (mut repeated, mut skipped, mut kept) = (Vec::new(), Vec::new(), Vec::new());
    for hour in hours {
        let stored = inputs::minutes(connection, meter, &hour.span())?;
        let own = repeated_minutes(connection, hour, &logged, &stored)?;
        if !may_lack_gas(connection, hour)? && hour.has_gap() {
            let holes = without_inputs(connection, meter, hour, Fills::Discard, &[])?;
            skipped.extend(holes.iter().map(whole_minutes));
        } else if discarded.is_some_and(|it| it.contains(&hour.start)) {
            kept.extend(stored.into_iter().filter(|it| starts_within(it, &own)));
        }
        repeated.extend(own);
    }
    let (repeated, skipped) = (joined(repeated), joined(skipped));
    filled.retain(|minute| !starts_within(minute, &repeated) && !starts_within(minute, &skipped));
    // Two records may share a minute.
    kept.dedup_by_key(|minute| minute.start);
    for mut minute in kept {
        minute.parts.retain(|part| part.origin != Origin::Live);
        filled.extend((!minute.parts.is_empty()).then_some(minute));
    }
    join_minutes(filled);
    Ok(repeated)
}

fn starts_within(minute: &Minute, spans: &[Range<Time>]) -> bool {
    spans.iter().any(|span| span.contains(&minute.start))
}

/// The whole minutes of an hour that came twice, by the clock's log or by their `stored` inputs. Format 2 had no log.
fn repeated_minutes(
    connection: &Connection,
    hour: &Record,
    logged: &[Range<Time>],
    stored: &[Minute],
) -> Result<Vec<Range<Time>>> {
    let doubled = stored.iter().filter(|it| it.live_surplus() > MOST_SURPLUS);
    let doubled = doubled.map(|minute| minute.start..minute.start + MINUTE);
    let all = logged.iter().cloned().chain(doubled);
    let within = all.map(|span| overlap(&span, &hour.span()));
    let within = within.filter(|span| !span.is_empty()).collect();
    // No pass of a saved time has the gas of that time, so the file does take their place.
    let misdated = misdated(connection, hour)?;
    let misdated: Vec<_> = misdated.iter().map(whole_minutes).collect();
    let repeated = misdated.iter().fold(within, without);
    Ok(repeated.iter().map(whole_minutes).collect())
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
