//! Tells a tag that is steady from one whose history has stopped, by how long its value stands.
//!
//! A stale value may agree with our readings on both sides of a gap, though the truth moved in between.

use super::cross_check::{
    LONG_STANDING, OwnReadings, Sides, WINDOW, doubted, in_si, is_checked, is_pressure_difference,
    number, stored_value, tolerance, uncorrected,
};
use super::history_fill::ChannelHistory;
use crate::meter::channel::{Channel, Sample};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::InputSummary;
use crate::physics::flags::Fault;
use crate::time::{DAY, MINUTE, Millis, Time, overlap};
use rusqlite::{Connection, Result};
use std::ops::Range;

/// A value that stands for no longer is always believed.
pub(crate) const SHORT_STANDING: Millis = MINUTE.times(5);
/// Our own readings of so long before a gap, and so long after it, show how a tag moves.
const NEARBY: Millis = DAY;
/// Seconds of our readings that may disagree with a standing value. A history may miss a spike.
const MOST_DISAGREEING: f64 = 60.0;
/// With fewer steady spells, our readings do not show how long one can be.
const LEAST_SPELLS: usize = 4;
/// A value may stand so many times as long as the longest of them.
const SPELL_FACTOR: f64 = 2.0;
/// Fewer steps do not show how often a history stores a tag.
const LEAST_STEPS: usize = 10;
/// So many of the longest steps may be earlier stops of the history.
const ODD_STEPS: usize = 2;
/// A value may stand so many times as long as the longest of the others.
const STEP_FACTOR: i64 = 10;

/// A value of a history, with no other after it for some time.
#[derive(Clone, Debug)]
pub(crate) struct Standing {
    /// In the tag's unit.
    value: f64,
    pub span: Range<Time>,
}

/// Those of a history that bear on some holes, oldest first. Its last value stands until `end`.
pub(crate) fn standings(
    channel: &Channel,
    history: &ChannelHistory,
    holes: &[Range<Time>],
    end: Time,
) -> Vec<Standing> {
    let ends = history.values.iter().skip(1).map(|next| next.time);
    let values = history.values.iter().zip(ends.chain([end]));
    let all = values.filter_map(|(value, end)| {
        Some(Standing {
            value: number(value)?,
            span: value.time..end,
        })
    });
    let matters = |standing: &Standing| {
        is_checked(channel)
            && standing.length() > SHORT_STANDING
            && holes
                .iter()
                .any(|it| !overlap(it, &standing.span).is_empty())
    };
    all.filter(matters).collect()
}

/// Why a standing value is not taken as Good.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Doubt {
    /// We read other values while it stood.
    Contradicted,
    /// The tag is never steady for so long, or is stored far more often.
    TooLong,
}

/// One of our stored values of a tag, in SI.
struct OwnValue {
    time: Time,
    seconds: f64,
    value: f64,
}

/// Our own sound inputs round a gap, oldest first, as the transmitters gave them.
#[derive(Default)]
pub(crate) struct NearbyInputs {
    times: Vec<Time>,
    summaries: Vec<InputSummary>,
}

impl NearbyInputs {
    /// `sides` are those of each hole within `span`.
    pub(crate) fn read(
        connection: &Connection,
        spec: &MeterSpec,
        span: &Range<Time>,
        sides: &[Sides],
    ) -> Result<NearbyInputs> {
        let readings = || sides.iter().flatten().flatten();
        let Some(any) = readings().next() else {
            return Ok(NearbyInputs::default());
        };
        let edges = || readings().map(|reading| reading.edge);
        let start = edges().fold(span.start, Time::min);
        let end = edges().fold(span.end, Time::max);
        let own_readings = OwnReadings::new(connection, any.meter);
        let mut parts = Vec::new();
        for time in [start - NEARBY..start, span.clone(), end..end + NEARBY] {
            parts.extend(own_readings.sound_parts(time)?);
        }
        Ok(NearbyInputs {
            times: parts.iter().map(|part| part.span.start).collect(),
            summaries: uncorrected(spec, parts.iter().map(|part| &part.summary)),
        })
    }

    fn values(&self, channel: &Channel) -> impl Iterator<Item = OwnValue> {
        let all = self.times.iter().zip(&self.summaries);
        all.filter_map(|(time, summary)| {
            Some(OwnValue {
                time: *time,
                seconds: summary.seconds,
                value: stored_value(channel, summary)?,
            })
        })
    }

    /// For how many seconds we read something else than a value in SI, within a span.
    fn disagreeing(&self, channel: &Channel, value: f64, span: &Range<Time>) -> f64 {
        let within = self.values(channel).filter(|own| span.contains(&own.time));
        let other = within.filter(|own| (own.value - value).abs() > tolerance(channel, own.value));
        other.map(|own| own.seconds).sum()
    }

    /// The most seconds for which one value could have stood for a tag. `None` if it hardly moved.
    fn longest_steady_spell(&self, channel: &Channel) -> Option<f64> {
        let mut spells: Vec<f64> = Vec::new();
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for own in self.values(channel) {
            (low, high) = (low.min(own.value), high.max(own.value));
            let is_steady = high - low <= 2.0 * tolerance(channel, high);
            match spells.last_mut() {
                Some(seconds) if is_steady => *seconds += own.seconds,
                _ => {
                    spells.push(own.seconds);
                    (low, high) = (own.value, own.value);
                }
            }
        }
        (spells.len() >= LEAST_SPELLS).then(|| spells.into_iter().fold(0.0, f64::max))
    }
}

/// The longest that a history usually goes without a value. The times come oldest first.
fn longest_usual_step(stored: &[Time]) -> Option<Millis> {
    let mut steps: Vec<Millis> = stored.windows(2).map(|pair| pair[1] - pair[0]).collect();
    steps.sort_unstable_by(|a, b| b.cmp(a));
    (steps.len() >= LEAST_STEPS).then(|| steps[ODD_STEPS])
}

impl Standing {
    fn length(&self) -> Millis {
        self.span.end - self.span.start
    }

    /// `stored` has the times of the history's earlier values, oldest first.
    pub(crate) fn doubt(
        &self,
        spec: &MeterSpec,
        channel: &Channel,
        stored: &[Time],
        own: &NearbyInputs,
    ) -> Option<Doubt> {
        let (value, length) = (in_si(spec, channel, self.value), self.length());
        if length > LONG_STANDING {
            // Our minutes at its ends have some of the values before and after it.
            let inner = self.span.start + WINDOW..self.span.end - WINDOW;
            if own.disagreeing(channel, value, &inner) > MOST_DISAGREEING {
                return Some(Doubt::Contradicted);
            }
            let spell = own.longest_steady_spell(channel);
            if spell.is_some_and(|spell| length.seconds() > SPELL_FACTOR * spell) {
                return Some(Doubt::TooLong);
            }
        }
        // However lively a DP is while gas flows, it has nothing to store once the well is shut in.
        let is_shut_in = is_pressure_difference(channel.input) && !spec.flows_at(value);
        let step = longest_usual_step(stored).filter(|_| !is_shut_in)?;
        (length > step.times(STEP_FACTOR)).then_some(Doubt::TooLong)
    }

    /// Takes the trust from this value in its history.
    pub(crate) fn distrust(&self, doubt: Doubt, channel: &Channel, history: &mut ChannelHistory) {
        let mut values = history.values.iter_mut();
        if let Some(value) = values.rfind(|value| value.time == self.span.start) {
            value.sample = match doubt {
                Doubt::Contradicted => Sample::Failed(Fault::Missing),
                Doubt::TooLong => doubted(channel, self.value),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::physics::input::Input;
    use crate::revise::tests::well::{METER, START, Site, Well, config};
    use crate::time::{HOUR, SECOND};

    /// A well that we measured for the first two hours and the sixth.
    struct Outage {
        site: Site,
        own: NearbyInputs,
    }

    impl Outage {
        fn of(well: Well) -> Outage {
            let site = Site::run(config(60.0, "", 1), well, 6, 7200..18_000, |_| ());
            let (connection, hole) = (site.connection(), minutes(180..240));
            let sides = OwnReadings::new(&connection, METER).beside(&hole).unwrap();
            let own = NearbyInputs::read(&connection, &site.config.meters[0], &hole, &[sides]);
            let own = own.unwrap();
            Outage { site, own }
        }

        /// Before it stood, the tag was stored after each of these steps.
        fn doubt(
            &self,
            input: Input,
            value: f64,
            span: Range<i64>,
            steps: &[Millis],
        ) -> Option<Doubt> {
            let spec = &self.site.config.meters[0];
            let channel = spec.channels.iter().find(|it| it.input == input).unwrap();
            let mut stored = vec![START - DAY.times(30)];
            for step in steps {
                stored.push(stored[stored.len() - 1] + *step);
            }
            let span = minutes(span);
            Standing { value, span }.doubt(spec, channel, &stored, &self.own)
        }
    }

    fn minutes(span: Range<i64>) -> Range<Time> {
        START + MINUTE.times(span.start)..START + MINUTE.times(span.end)
    }

    #[test]
    fn a_plungers_dp_is_believed_at_zero_only_for_about_as_long_as_it_is_shut_in() {
        // It is shut in for 10 minutes in 17.
        let (outage, often) = (Outage::of(Well::Plunger), [SECOND; 100]);
        let doubt = |span| outage.doubt(Input::Dp, 0.0, span, &often);
        assert_eq!(doubt(180..196), None);
        assert_eq!(doubt(180..240), Some(Doubt::TooLong));
        assert_eq!(doubt(-20_000..400), Some(Doubt::Contradicted));
        assert_eq!(doubt(180..330), Some(Doubt::Contradicted));
        assert_eq!(
            outage.doubt(Input::Temperature, 30.5, -20_000..400, &[]),
            None
        );
    }

    #[test]
    fn a_steady_tag_is_believed_unless_it_was_stored_far_more_often() {
        let outage = Outage::of(Well::Steady);
        let mut often = [SECOND; 100];
        often[..2].fill(DAY);
        let pressure = |span, steps: &[Millis]| outage.doubt(Input::Pressure, 41.7, span, steps);
        assert_eq!(pressure(-20_000..400, &often), Some(Doubt::TooLong));
        assert_eq!(pressure(180..190, &often), Some(Doubt::TooLong));
        assert_eq!(pressure(0..400, &[HOUR; 100]), None);
        assert_eq!(pressure(0..400, &[SECOND; 3]), None);
        // The well was shut in within the gap.
        assert_eq!(outage.doubt(Input::Dp, 0.0, 130..290, &often), None);
    }
}
