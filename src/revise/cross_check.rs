//! Holds what a fill is made from against our own readings on both sides of the gap.
//!
//! A historian stores a tag only when it changes, so a tag whose history has stopped looks like one that stands.

use super::history_fill::{ChannelHistory, TimedSample, up_to};
use crate::meter::channel::{Channel, Role, Sample};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FlowState, InputSummary, Minute, Origin, minutes_within};
use crate::physics::flags::Fault;
use crate::physics::input::Input;
use crate::store::{MeterId, clock_log, inputs};
use crate::time::{DAY, MINUTE, Millis, Time, overlap};
use rusqlite::{Connection, Result};
use std::ops::Range;
use std::sync::Arc;

/// Our own readings are sought this far from a hole.
const REACH: Millis = DAY.times(62);
/// The other values are taken from this long before our reading to this long after it.
pub(super) const WINDOW: Millis = MINUTE.times(2);
/// A value that has stood for longer may be the last of a history that has stopped.
pub(super) const LONG_STANDING: Millis = MINUTE.times(15);

/// The least and the most of some values, in SI.
#[derive(Clone, Copy)]
struct Extent {
    low: f64,
    high: f64,
}

impl Extent {
    fn of(values: impl IntoIterator<Item = f64>) -> Option<Extent> {
        let mut values = values.into_iter();
        let first = values.next()?;
        let (low, high) = values.fold((first, first), |(low, high), value| {
            (low.min(value), high.max(value))
        });
        Some(Extent { low, high })
    }

    /// A few samples of a lively signal miss its extremes, so their own spread is allowed too.
    fn agrees_with(self, own: Extent, channel: &Channel) -> bool {
        let distance = (self.low - own.high).max(own.low - self.high);
        distance <= tolerance(channel, own.high) + (self.high - self.low)
    }
}

pub(super) fn is_pressure_difference(input: Input) -> bool {
    use Input::*;
    matches!(input, Dp | Ppl | RecoveredDp | DownstreamDp)
}

/// What a historian's deadband may hide.
pub(super) fn tolerance(channel: &Channel, value: f64) -> f64 {
    let span = channel.range.map_or(0.0, |(low, high)| high - low);
    let usual = 0.02 * value.abs() + 0.005 * span;
    match channel.input {
        Input::Temperature => 3.0,
        Input::Composition | Input::WaterLiquidRatio => usual.max(0.002),
        input if is_pressure_difference(input) => usual.max(100.0),
        _ => usual,
    }
}

/// A transmitter reads nothing above its range, and no DP is stored below zero.
fn limited(channel: &Channel, value: f64) -> f64 {
    let value = channel.range.map_or(value, |(_, top)| value.min(top));
    if is_pressure_difference(channel.input) {
        value.max(0.0)
    } else {
        value
    }
}

/// A value of a history, as our stored inputs would have it.
pub(super) fn in_si(spec: &MeterSpec, channel: &Channel, raw: f64) -> f64 {
    limited(channel, channel.to_si(raw, spec.basis.atmosphere))
}

/// Stored inputs as the transmitters gave them.
pub(super) fn uncorrected<'a>(
    spec: &MeterSpec,
    summaries: impl Iterator<Item = &'a InputSummary>,
) -> Vec<InputSummary> {
    let plain = spec.without_corrections();
    let corrected = summaries.map(|summary| summary.corrected(&plain, Origin::Live));
    corrected.map(|inputs| inputs.summary).collect()
}

pub(super) fn stored_value(channel: &Channel, summary: &InputSummary) -> Option<f64> {
    // With no flow there is no loss, and none is stored.
    let is_at_rest = summary.state == FlowState::Idle && is_pressure_difference(channel.input);
    let value = summary.value_of(channel).or(is_at_rest.then_some(0.0))?;
    Some(limited(channel, value))
}

/// For each channel of a spec, what its transmitter gave in some stored inputs.
fn extents<'a>(
    spec: &MeterSpec,
    summaries: impl Iterator<Item = &'a InputSummary>,
) -> Vec<Option<Extent>> {
    let summaries = uncorrected(spec, summaries);
    let extent = |channel| Extent::of(summaries.iter().filter_map(|it| stored_value(channel, it)));
    spec.channels.iter().map(extent).collect()
}

/// A value that may be the last of a history that has stopped.
pub(super) fn doubted(channel: &Channel, number: f64) -> Sample {
    match channel.role {
        // A stored minute does not tell of a third tap that was merely Uncertain.
        Role::ThirdTap => Sample::Failed(Fault::Missing),
        _ => Sample::Uncertain(number),
    }
}

pub(super) fn is_checked(channel: &Channel) -> bool {
    channel.tag().is_some() && channel.role != Role::Unused
}

pub(super) fn number(value: &TimedSample) -> Option<f64> {
    match value.sample {
        Sample::Good(number) | Sample::Uncertain(number) => Some(number),
        Sample::Failed(_) => None,
    }
}

/// What our own reading on one side says of a tag's history.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Agrees,
    /// One of the two has no value there.
    Unknown,
    /// The history stands at this value, and we read another.
    WrongValue(f64),
    /// The history moves, and not where we read.
    WrongHistory,
}

impl Verdict {
    /// Takes the trust from those values of a history, read up to `end`, that it speaks against. Returns whether there were any.
    pub(crate) fn apply(self, channel: &Channel, history: &mut ChannelHistory, end: Time) -> bool {
        let (mut until, mut has_changed) = (end, false);
        for value in history.values.iter_mut().rev() {
            let stands_long = until - value.time > LONG_STANDING;
            until = value.time;
            let Some(number) = number(value) else {
                continue;
            };
            value.sample = match self {
                Verdict::WrongHistory => Sample::Failed(Fault::Missing),
                Verdict::WrongValue(wrong) if number == wrong => Sample::Failed(Fault::Missing),
                Verdict::Unknown if stands_long => doubted(channel, number),
                _ => continue,
            };
            has_changed = true;
        }
        has_changed
    }
}

/// Up to a minute of sound live inputs, next to a gap.
pub(crate) struct OwnReading {
    pub meter: MeterId,
    /// Its end that faces the gap.
    pub edge: Time,
    summaries: Vec<InputSummary>,
}

impl OwnReading {
    /// The time whose values are held against it.
    pub(crate) fn window(&self) -> Range<Time> {
        self.edge - WINDOW..self.edge + WINDOW
    }

    /// A verdict for each channel. The histories must cover the window.
    pub(crate) fn judge(&self, spec: &MeterSpec, histories: &[ChannelHistory]) -> Vec<Verdict> {
        let channels = spec.channels.iter().zip(histories);
        let verdict = |((channel, history), own): ((&Channel, &ChannelHistory), Option<Extent>)| {
            if !is_checked(channel) {
                return Verdict::Agrees;
            }
            let values = self.values_beside(history).iter().filter_map(number);
            let (Some(own), Some(raw)) = (own, Extent::of(values)) else {
                return Verdict::Unknown;
            };
            match Extent::of([raw.low, raw.high].map(|raw| in_si(spec, channel, raw))) {
                Some(theirs) if theirs.agrees_with(own, channel) => Verdict::Agrees,
                _ if raw.low == raw.high => Verdict::WrongValue(raw.low),
                _ => Verdict::WrongHistory,
            }
        };
        let own = extents(spec, self.summaries.iter());
        channels.zip(own).map(verdict).collect()
    }

    /// Those of the window. One that has stood for long is judged alone, since the history may begin again just after it.
    fn values_beside<'a>(&self, history: &'a ChannelHistory) -> &'a [TimedSample] {
        if let Some(standing) = up_to(&history.values, self.edge).last()
            && self.edge - standing.time > LONG_STANDING
        {
            return std::slice::from_ref(standing);
        }
        let window = self.window();
        let first = up_to(&history.values, window.start).len().saturating_sub(1);
        &up_to(&history.values, window.end)[first..]
    }

    /// The inputs for which some minutes from an export disagree with it.
    pub(crate) fn differences(&self, spec: &MeterSpec, exported: &[Minute]) -> Vec<Input> {
        let minutes = minutes_within(exported, &self.window()).iter();
        let parts = minutes.flat_map(|minute| &minute.parts);
        let theirs = extents(spec, parts.map(|part| &part.summary));
        let own = extents(spec, self.summaries.iter());
        let mut inputs = Vec::new();
        for (place, channel) in spec.channels.iter().enumerate() {
            if let (Some(theirs), Some(own)) = (theirs[place], own[place])
                && is_checked(channel)
                && !theirs.agrees_with(own, channel)
            {
                inputs.push(channel.input);
            }
        }
        inputs
    }
}

/// Before a gap, and after it.
pub(crate) type Sides = [Option<Arc<OwnReading>>; 2];

pub(super) struct SoundPart {
    pub span: Range<Time>,
    pub summary: InputSummary,
}

/// Finds a meter's own readings beside its holes.
pub(crate) struct OwnReadings<'a> {
    connection: &'a Connection,
    meter: MeterId,
    /// The time between the last that were found. The hours of one gap have the same.
    between: Range<Time>,
    found: Sides,
}

/// Distances from a hole, in growing steps.
fn distances() -> impl Iterator<Item = Range<Millis>> {
    let next = |last: &Range<Millis>| Some(last.end..last.end + last.end.times(8).min(DAY));
    let all = std::iter::successors(Some(Millis::ZERO..WINDOW), next);
    all.take_while(|distance| distance.start < REACH)
}

impl<'a> OwnReadings<'a> {
    pub(crate) fn new(connection: &'a Connection, meter: MeterId) -> OwnReadings<'a> {
        OwnReadings {
            connection,
            meter,
            between: Time::MAX..Time::MIN,
            found: [None, None],
        }
    }

    /// Those that were measured at the time that they are stored for, and with no input in doubt.
    pub(super) fn sound_parts(&self, span: Range<Time>) -> Result<Vec<SoundPart>> {
        let outages = clock_log::outages(self.connection, &span)?;
        let mut sound = Vec::new();
        for minute in inputs::minutes(self.connection, self.meter, &span)? {
            for part in minute.parts {
                let own = part.span(minute.start);
                let touches = |other: &Range<Time>| !overlap(&own, other).is_empty();
                let is_misdated = part.record_minutes_later > 0
                    || outages.iter().any(|outage| touches(&outage.misdated));
                let is_in_doubt = matches!(
                    part.summary.state,
                    FlowState::InDoubt | FlowState::Incomplete
                );
                if part.origin == Origin::Live && touches(&span) && !is_misdated && !is_in_doubt {
                    sound.push(SoundPart {
                        span: own,
                        summary: part.summary,
                    });
                }
            }
        }
        Ok(sound)
    }

    /// `edge` picks the moment that faces the gap from the first of the spans that has any parts.
    fn nearest(
        &self,
        spans: impl Iterator<Item = Range<Time>>,
        edge: fn(&[SoundPart]) -> Option<Time>,
    ) -> Result<Option<Arc<OwnReading>>> {
        for span in spans {
            let mut parts = self.sound_parts(span)?;
            if let Some(edge) = edge(&parts) {
                parts.retain(|part| {
                    part.span.end > edge - MINUTE && part.span.start < edge + MINUTE
                });
                let summaries = parts.into_iter().map(|part| part.summary).collect();
                return Ok(Some(Arc::new(OwnReading {
                    meter: self.meter,
                    edge,
                    summaries,
                })));
            }
        }
        Ok(None)
    }

    pub(crate) fn beside(&mut self, hole: &Range<Time>) -> Result<Sides> {
        if overlap(hole, &self.between) != *hole {
            let earlier = distances().map(|far| hole.start - far.end..hole.start - far.start);
            let later = distances().map(|far| hole.end + far.start..hole.end + far.end);
            let before = self.nearest(earlier, |parts| parts.iter().map(|it| it.span.end).max())?;
            let after = self.nearest(later, |parts| parts.iter().map(|it| it.span.start).min())?;
            let start = before.as_ref().map_or(hole.start, |reading| reading.edge);
            let end = after
                .as_ref()
                .map_or(hole.end + DAY, |reading| reading.edge);
            self.between = start..end;
            self.found = [before, after];
        }
        Ok(self.found.clone())
    }
}
