//! One meter, fed from a table.

use super::course::{Course, Scheduled};
use super::flow_time::{self, FlowTime, Means};
use super::table::{Table, Wanted};
use crate::config::node::heading;
use crate::meter::channel::{Feed, Sample};
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::{Meter, Now};
use crate::units::Dimension;
use anyhow::Result;
use jiff::Timestamp;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// A file's rows come in time order, so their own times serve as the monotonic clock.
pub(super) fn monotonic(time: Timestamp) -> Duration {
    time.duration_since(Timestamp::MIN).unsigned_abs()
}

/// A channel's quality or fault tag in the file.
#[derive(Clone)]
struct StatusColumn {
    channel: usize,
    /// Among the meter's wanted values.
    place: usize,
}

pub(crate) struct Played {
    pub reading: Reading,
    /// How much of the time until the next row had flow, where the file says.
    pub flow_time: Option<Duration>,
}

#[derive(Clone)]
pub(crate) struct Player {
    meter: Meter,
    /// Its places in the list of wanted values: its channels, their status tags, and the flow time.
    pub(super) wanted: Range<usize>,
    statuses: Vec<StatusColumn>,
    pub(super) flow_time: Option<FlowTime>,
    pub(super) course: Option<Box<Course>>,
    /// Dates rows without times, which only a test's age needs.
    today: Timestamp,
    samples: Vec<Sample>,
}

impl Player {
    /// Adds what the meter reads to `wanted`.
    pub(crate) fn new(spec: &Arc<MeterSpec>, wanted: &mut Vec<Wanted>) -> Player {
        let start = wanted.len();
        wanted.extend(Wanted::of_meter(spec));
        let mut statuses = Vec::new();
        for (place, channel) in spec.channels.iter().enumerate() {
            let Some(status) = channel.status_tag() else {
                continue;
            };
            let address = status
                .node
                .as_deref()
                .and_then(|node| heading(node, status.index));
            statuses.push(StatusColumn {
                channel: place,
                place: wanted.len() - start,
            });
            wanted.push(Wanted {
                meter: spec.name.clone(),
                title: format!("the status of {}", channel.name()),
                names: status.column.clone().into_iter().chain(address).collect(),
                required: status.column.is_some(),
                is_flag: true,
                ..Wanted::default()
            });
        }
        wanted.push(flow_time::wanted(spec));
        Player {
            meter: Meter::new(spec.clone()),
            wanted: start..wanted.len(),
            statuses,
            flow_time: None,
            course: None,
            today: Timestamp::now(),
            samples: Vec::new(),
        }
    }

    /// Takes note of which of its optional values the table has.
    pub(crate) fn fit_to(&mut self, table: &Table, means: Means) -> Result<()> {
        self.statuses
            .retain(|status| table.has(self.wanted.start + status.place));
        self.flow_time = FlowTime::find(table, self.wanted.end - 1, means, self.meter.spec())?;
        Ok(())
    }

    pub(super) fn meter(&self) -> &Meter {
        &self.meter
    }

    pub(crate) fn spec(&self) -> &Arc<MeterSpec> {
        self.meter.spec()
    }

    pub(crate) fn name(&self) -> &str {
        &self.spec().name
    }

    pub(crate) fn schedule(&mut self, tests: Vec<Scheduled>, table: &Table) {
        if !tests.is_empty() {
            self.course = Some(Box::new(Course::new(
                self.spec(),
                tests,
                table.timing.max_gap,
            )));
        }
    }

    /// Stops watching for a frozen DP where the file has none, so that its rows can be calculated apart.
    pub(super) fn spare_the_watch(&mut self, table: &Table) {
        let mut spec = MeterSpec::clone(self.spec());
        for channel in &mut spec.channels {
            if let Feed::Tag(tag) = &mut channel.feed
                && channel.input.dimension() == Dimension::DifferentialPressure
                && tag.status.is_none()
            {
                tag.frozen_after
                    .take_if(|limit| *limit > table.timing.longest_still);
            }
        }
        if self.course.is_none() && !spec.remembers() {
            self.meter = Meter::new(Arc::new(spec));
        }
    }

    /// Whether a row's result can depend on the rows before it.
    pub(super) fn remembers(&self) -> bool {
        self.course.is_some() || self.spec().remembers()
    }

    pub(crate) fn is_in(&self, table: &Table, wanted: &[Wanted]) -> bool {
        let mut channels = self.wanted.clone().take(self.spec().channels.len());
        self.wanted
            .clone()
            .all(|index| table.has(index) || !wanted[index].required)
            && channels.any(|index| table.has(index))
    }

    /// `row` has a sample for each of its wanted values.
    pub(crate) fn play(&mut self, time: Option<Timestamp>, row: &[Sample]) -> Played {
        let (channels, samples) = (&self.meter.spec().channels, &mut self.samples);
        samples.clear();
        samples.extend(&row[..channels.len()]);
        for StatusColumn { channel, place } in &self.statuses {
            if let Some(rule) = channels[*channel].status_tag() {
                samples[*channel] = rule.judge(samples[*channel], row[*place]);
            }
        }
        let flow_time = self
            .flow_time
            .as_ref()
            .and_then(|column| column.apply(row[row.len() - 1], channels, samples));

        if let Some(course) = &mut self.course {
            course.reach(
                time.unwrap_or(self.today).as_millisecond(),
                &mut self.meter,
                samples,
            );
        }
        let reading = match time {
            Some(wall) => self.meter.step(
                Now {
                    monotonic: monotonic(wall),
                    wall,
                },
                samples,
            ),
            None => self.meter.point(self.today, samples),
        };
        if let (Some(course), Some(_)) = (&mut self.course, time) {
            course.observe(&self.meter, &reading, flow_time);
        }
        Played { reading, flow_time }
    }
}
