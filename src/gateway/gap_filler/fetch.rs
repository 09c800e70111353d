//! Reads an hour's missing inputs from the sources' history, and holds them against our own readings.

use super::link_named;
use super::plan::{CheckedRequest, HourRequests, Unfilled};
use crate::accounting::WarmUp;
use crate::gateway::blocking;
use crate::live::SharedState;
use crate::meter::channel::{Channel, Role};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{Minute, join_minutes};
use crate::opcua::trust::pki::Pki;
use crate::revise::cross_check::{OwnReading, Verdict};
use crate::revise::history_fill::{self, ChannelHistory, TimedSample};
use crate::revise::standing::{Doubt, NearbyInputs, SHORT_STANDING, Standing, standings};
use crate::source::history::{Historian, HistoricalValue};
use crate::store;
use crate::time::{DAY, Millis, Time, overlap};
use anyhow::{Context, Result};
use std::collections::{BTreeSet, HashMap};
use std::ops::Range;
use std::sync::Arc;

/// Read after a gap, to see how long its last values stood.
const MARGIN: Millis = SHORT_STANDING;

/// Verdicts by a reading far from the hour in hand. The other hours of its gap need the same.
struct KnownVerdicts {
    spec: Arc<MeterSpec>,
    reading: Arc<OwnReading>,
    verdicts: Vec<Verdict>,
}

pub(super) struct Fetcher {
    shared: Arc<SharedState>,
    pki: Arc<Pki>,
    /// By source. They stay open while there is work.
    historians: HashMap<String, Historian>,
    /// The latest on each side.
    known: [Option<KnownVerdicts>; 2],
}

fn samples(values: Vec<HistoricalValue>, is_status: bool) -> Vec<TimedSample> {
    let timed = |value: HistoricalValue| TimedSample {
        time: value.time,
        sample: value.sample(is_status),
    };
    values.into_iter().map(timed).collect()
}

fn lacks_required_tag(spec: &MeterSpec, histories: &[ChannelHistory]) -> bool {
    spec.channels
        .iter()
        .zip(histories)
        .any(|(channel, history)| {
            let has_no_fallback = channel.tag().is_some_and(|tag| tag.fallback.is_none());
            let is_required = channel.role == Role::Required && channel.part.is_none();
            is_required && has_no_fallback && history.values.is_empty()
        })
}

/// A tag whose history stands still in a gap.
struct StillTag {
    /// Among the channels.
    place: usize,
    standings: Vec<Standing>,
    /// The times of its values before those.
    stored: Vec<Time>,
}

impl StillTag {
    /// Takes the trust from those values that stand for longer than can be believed.
    fn apply(&self, spec: &MeterSpec, histories: &mut [ChannelHistory], own: &NearbyInputs) {
        let channel = &spec.channels[self.place];
        for standing in &self.standings {
            let Some(doubt) = standing.doubt(spec, channel, &self.stored, own) else {
                continue;
            };
            standing.distrust(doubt, channel, &mut histories[self.place]);
            let (meter, input, from) = (&spec.name, channel.name(), standing.span.start);
            match doubt {
                Doubt::Contradicted => {
                    tracing::warn!(meter, input, %from, "a tag's history stands at a value that disagrees with our own readings of that time, so it is not used")
                }
                Doubt::TooLong => {
                    tracing::warn!(meter, input, %from, "a tag's history stands still for far longer than is usual for it, so that value is not taken as Good")
                }
            }
        }
    }
}

/// Holes of whose tags our own readings say the same.
struct JudgedHoles {
    /// It is never empty.
    holes: Vec<Range<Time>>,
    /// For each side, one for every channel.
    verdicts: Vec<Vec<Verdict>>,
}

impl JudgedHoles {
    /// The histories were read up to `end`.
    fn apply(&self, spec: &MeterSpec, histories: &mut [ChannelHistory], end: Time) {
        let (mut contradicted, mut unconfirmed) = (BTreeSet::new(), BTreeSet::new());
        for (place, (channel, history)) in spec.channels.iter().zip(histories).enumerate() {
            for verdict in self.verdicts.iter().map(|each| each[place]) {
                if verdict.apply(channel, history, end) {
                    let names = match verdict {
                        Verdict::Unknown => &mut unconfirmed,
                        _ => &mut contradicted,
                    };
                    names.insert(channel.name());
                }
            }
        }
        let (meter, from) = (&spec.name, self.holes[0].start);
        for input in &contradicted {
            tracing::warn!(meter, input, %from, "a tag's history disagrees with our own reading beside the gap, so those values are not used");
        }
        for input in unconfirmed.difference(&contradicted) {
            tracing::warn!(meter, input, %from, "a tag's history stands still, and no reading of ours on one side of the gap confirms it, so it is not taken as Good");
        }
    }
}

impl Fetcher {
    pub(super) fn new(shared: Arc<SharedState>, pki: Arc<Pki>) -> Fetcher {
        Fetcher {
            shared,
            pki,
            historians: HashMap::new(),
            known: [None, None],
        }
    }

    pub(super) async fn close_sessions(&mut self) {
        self.known = [None, None];
        for (_, historian) in self.historians.drain() {
            historian.close().await;
        }
    }

    async fn historian(&mut self, source: &str) -> Result<&Historian> {
        let link = link_named(&self.shared, source).context("the source has left the config")?;
        if self
            .historians
            .get(source)
            .is_none_or(|open| !open.is_current(&link))
        {
            let opened = Historian::open(link, &self.pki).await?;
            if let Some(outdated) = self.historians.insert(source.to_owned(), opened) {
                outdated.close().await;
            }
        }
        Ok(&self.historians[source])
    }

    /// One for each channel.
    async fn histories(
        &mut self,
        spec: &MeterSpec,
        time: &Range<Time>,
    ) -> Result<Vec<ChannelHistory>> {
        let mut histories = Vec::new();
        for channel in &spec.channels {
            let mut history = ChannelHistory::default();
            // To spare a source with no history, nothing more is asked once that is clear.
            if let Some(tag) = channel
                .tag()
                .filter(|_| !lacks_required_tag(spec, &histories))
                && let (Some(source), Some(node)) = (&tag.source, &tag.node)
            {
                let historian = self.historian(source).await?;
                history.values = samples(historian.read(node, tag.index, time).await?, false);
                if let Some(status) = channel.status_tag()
                    && let Some(node) = &status.node
                {
                    history.statuses =
                        samples(historian.read(node, status.index, time).await?, true);
                }
            }
            histories.push(history);
        }
        Ok(histories)
    }

    async fn judge_by_far_reading(
        &mut self,
        spec: &Arc<MeterSpec>,
        reading: &Arc<OwnReading>,
        side: usize,
    ) -> Result<Vec<Verdict>> {
        if let Some(known) = &self.known[side]
            && Arc::ptr_eq(&known.reading, reading)
            && Arc::ptr_eq(&known.spec, spec)
        {
            return Ok(known.verdicts.clone());
        }
        let verdicts = reading.judge(spec, &self.histories(spec, &reading.window()).await?);
        self.known[side] = Some(KnownVerdicts {
            spec: spec.clone(),
            reading: reading.clone(),
            verdicts: verdicts.clone(),
        });
        Ok(verdicts)
    }

    /// `None` if no value of the channel at `place` stands in a hole. Its history was read up to `end`.
    async fn still_tag(
        &mut self,
        place: usize,
        channel: &Channel,
        history: &ChannelHistory,
        holes: &[Range<Time>],
        end: Time,
    ) -> Result<Option<StillTag>> {
        let address = channel
            .tag()
            .and_then(|tag| tag.source.as_ref().zip(tag.node.as_ref()));
        let now = Time::now().max(end);
        let mut found = standings(channel, history, holes, now);
        let (Some((source, node)), Some(last)) = (address, found.last()) else {
            return Ok(None);
        };
        let historian = self.historian(source).await?;
        if last.span.end == now
            && let Some(next) = historian.first_time(node, &(end..now)).await?
        {
            found = standings(channel, history, holes, next);
        }
        let Some(first) = found.first() else {
            return Ok(None);
        };
        Ok(Some(StillTag {
            place,
            stored: historian.times_up_to(node, first.span.start).await?,
            standings: found,
        }))
    }

    async fn fetch_request(&mut self, checked: &CheckedRequest) -> Result<Vec<Minute>> {
        let (spec, holes) = (&checked.request.spec, &checked.request.holes);
        let (Some(first), Some(last)) = (holes.first(), holes.last()) else {
            return Ok(Vec::new());
        };
        let (span, warm_up) = (first.start..last.end, WarmUp::of(spec));
        let read = span.start - warm_up.averages..span.end + MARGIN;
        let end = read.end.min(Time::now()).max(span.end);
        let mut histories = self.histories(spec, &(read.start..end)).await?;
        if lacks_required_tag(spec, &histories) {
            return Ok(Vec::new());
        }
        // To spare the source, the rest of the warm-up is read only where it can matter.
        if history_fill::may_be_frozen(spec, &histories, span.start) {
            let longer = read.start - warm_up.frozen.min(DAY.duration())..end;
            histories = self.histories(spec, &longer).await?;
        }
        let is_read = |reading: &OwnReading| overlap(&reading.window(), &read) == reading.window();
        let mut groups: Vec<JudgedHoles> = Vec::new();
        for (hole, sides) in holes.iter().zip(&checked.sides) {
            let mut verdicts = Vec::new();
            for (side, reading) in sides.iter().enumerate() {
                verdicts.push(match reading {
                    None => vec![Verdict::Unknown; spec.channels.len()],
                    Some(reading) if is_read(reading) => reading.judge(spec, &histories),
                    Some(reading) => self.judge_by_far_reading(spec, reading, side).await?,
                });
            }
            match groups.iter_mut().find(|group| group.verdicts == verdicts) {
                Some(group) => group.holes.push(hole.clone()),
                None => groups.push(JudgedHoles {
                    holes: vec![hole.clone()],
                    verdicts,
                }),
            }
        }
        let mut still_tags = Vec::new();
        for (place, (channel, history)) in spec.channels.iter().zip(&histories).enumerate() {
            still_tags.extend(self.still_tag(place, channel, history, holes, end).await?);
        }
        let (spec, sides, shared) = (spec.clone(), checked.sides.clone(), self.shared.clone());
        blocking(move || {
            if !still_tags.is_empty() {
                let connection = store::open_for_reading(&shared.state_dir)?;
                let own = NearbyInputs::read(&connection, &spec, &span, &sides)?;
                for tag in &still_tags {
                    tag.apply(&spec, &mut histories, &own);
                }
            }
            let fill = |group: JudgedHoles| {
                let mut histories = histories.clone();
                group.apply(&spec, &mut histories, end);
                history_fill::fill(spec.clone(), &histories, group.holes, end)
            };
            Ok(groups.into_iter().flat_map(fill).collect())
        })
        .await
    }

    /// Oldest first.
    pub(super) async fn fetch(
        &mut self,
        hour: &HourRequests,
    ) -> Result<Result<Vec<Minute>, Unfilled>> {
        for expected in &hour.skews {
            let source = &expected.source;
            let skew = self.historian(source).await?.skew();
            if (skew + -expected.skew).abs() > expected.tolerance {
                return Ok(Err(Unfilled::SkewChanged(source.clone())));
            }
        }
        let mut minutes = Vec::new();
        for request in &hour.requests {
            minutes.extend(self.fetch_request(request).await?);
        }
        join_minutes(&mut minutes);
        Ok(if minutes.is_empty() {
            Err(Unfilled::NoHistory)
        } else {
            Ok(minutes)
        })
    }
}
