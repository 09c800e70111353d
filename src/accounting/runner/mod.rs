//! Runs one meter over time. Its driver gives it samples and times, and takes the records and minutes that close.

#[cfg(all(test, feature = "gateway"))]
mod tests;

use super::minute_averager::MinuteAverager;
use super::{Interval, Ledger, LedgerContext, Record, Sum, Sums, Totaliser, Totals, Undated};
use crate::meter::channel::{Channel, Sample};
use crate::meter::overrides::Overrides;
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FileId, InputSummary, Minute};
use crate::meter::{Meter, Now};
use crate::physics::flags::{Fault, Flags};
use crate::time::{Calendar, Time};
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// When something happens, by both clocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    /// Since any fixed moment. It never runs back, and it measures the gas.
    pub monotonic: Duration,
    /// It may step, and it only says which record gets the gas.
    pub wall: Time,
    /// False while `wall` is a guess. The gas then waits for a date.
    pub is_dated: bool,
}

impl Moment {
    /// Stored samples come in the order of time, so their own times serve as the monotonic clock.
    pub(crate) fn of_stored(time: jiff::Timestamp) -> Moment {
        Moment {
            monotonic: time.duration_since(jiff::Timestamp::MIN).unsigned_abs(),
            wall: time.into(),
            is_dated: true,
        }
    }

    pub(crate) fn to_now(self) -> Now {
        Now {
            monotonic: self.monotonic,
            wall: self.wall.timestamp(),
        }
    }

    pub(crate) fn later_by(self, length: Duration) -> Moment {
        Moment {
            monotonic: self.monotonic + length,
            wall: self.wall + length,
            ..self
        }
    }

    fn earlier_by(self, length: Duration) -> Moment {
        Moment {
            monotonic: self.monotonic - length,
            wall: self.wall - length,
            ..self
        }
    }
}

/// All of a meter's samples at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    pub moment: Moment,
    /// One for each channel of the config file's spec.
    pub samples: &'a [Sample],
    /// For how long the well flowed after it, where a file says. It is shut in from then until the next scan.
    pub flow_time: Option<Duration>,
    /// What the driver has to add to the reading's flags.
    pub extra_flags: Flags,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(moment: Moment, samples: &'a [Sample]) -> Scan<'a> {
        Scan {
            moment,
            samples,
            flow_time: None,
            extra_flags: Flags::default(),
        }
    }
}

/// For how long a meter must have run to read as if it had never stopped.
pub(crate) struct WarmUp {
    /// To fill its averages, and to have values to hold.
    pub averages: Duration,
    /// And before that, to know a frozen tag.
    pub frozen: Duration,
}

impl WarmUp {
    const MARGIN: Duration = Duration::from_secs(600);

    pub(crate) fn of(spec: &MeterSpec) -> WarmUp {
        let tags = spec.channels.iter().filter_map(Channel::tag);
        let holds = tags.clone().map(|tag| tag.hold);
        let longest = holds.fold(spec.tap.averaging.max(spec.tap.hold), Duration::max);
        let frozen = tags.filter_map(|tag| tag.frozen_after).max();
        WarmUp {
            averages: longest.saturating_add(WarmUp::MARGIN),
            frozen: frozen.unwrap_or_default(),
        }
    }

    pub(crate) fn total(&self) -> Duration {
        self.averages.saturating_add(self.frozen)
    }
}

/// What a meter carries over a restart.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MeterState {
    pub totals: Totals,
    /// How often the totals were set to zero.
    pub resets: u32,
    pub ledger: Ledger,
    pub undated: Option<Box<Undated>>,
    /// The operator's settings, if there are any.
    pub overrides: Option<Box<Overrides>>,
}

impl MeterState {
    /// Of a meter that first runs at this time.
    pub(crate) fn new(time: Time, calendar: &Calendar) -> MeterState {
        MeterState {
            totals: Totals::default(),
            resets: 0,
            ledger: Ledger::open(time, calendar),
            undated: None,
            overrides: None,
        }
    }

    /// Ends the open hour and day of a meter that runs no more, and returns the records.
    pub(crate) fn close_records(&mut self, now: Time, calendar: &Calendar) -> Vec<Record> {
        let mut closed = Vec::new();
        let mut context = LedgerContext {
            calendar,
            configs: "",
            closed: &mut closed,
        };
        if let Some(undated) = self.undated.take() {
            undated.post(&mut self.ledger, now, &mut context);
        }
        self.ledger.close_early(&mut context);
        closed
    }

    /// `counted` is what the totals were when the reset was asked for. The gas since then stays.
    pub(crate) fn reset_totals(&mut self, counted: &Totals) {
        self.totals.subtract(counted);
        self.resets += 1;
    }
}

/// The end of a scan's flow time.
#[derive(Clone, Debug)]
struct ShutIn {
    /// In monotonic time.
    from: Duration,
    each_second: Sums,
}

#[derive(Clone, Debug)]
pub(crate) struct Runner {
    pub meter: Meter,
    config_id: String,
    file: FileId,
    /// For each channel, the place of its sample in a scan. `None` where they are in the same order.
    sample_places: Option<Box<[Option<usize>]>>,
    /// A reading counts until the next one, unless that is further off than this. Then all the time between is a gap.
    pub max_gap: Duration,
    totaliser: Totaliser,
    resets: u32,
    shut_in: Option<Box<ShutIn>>,
    /// All that this runner has counted.
    sums: Sums,
    /// Where records begin and end. With `None`, it keeps no records.
    pub calendar: Option<Calendar>,
    ledger: Ledger,
    undated: Option<Box<Undated>>,
    closed: Vec<Record>,
    minute_averager: MinuteAverager,
}

impl Runner {
    /// It keeps neither records nor minutes until it is asked to.
    pub(crate) fn new(spec: Arc<MeterSpec>, max_gap: Duration) -> Runner {
        let mut runner = Runner {
            config_id: spec.config_id(),
            file: FileId::of(&spec.settings),
            meter: Meter::new(spec),
            max_gap,
            sample_places: None,
            totaliser: Totaliser::default(),
            resets: 0,
            shut_in: None,
            sums: Sums::default(),
            calendar: None,
            ledger: Ledger::open(Time::EPOCH, &Calendar::UTC),
            undated: None,
            closed: Vec::new(),
            minute_averager: MinuteAverager::default(),
        };
        runner.start_standard_total();
        runner
    }

    fn start_standard_total(&mut self) {
        if self.spec().has_standard_flow() {
            self.totaliser.totals.start(Sum::GasStandard);
        }
    }

    pub(crate) fn spec(&self) -> &Arc<MeterSpec> {
        self.meter.spec()
    }

    /// Goes on with other settings. Scans have a sample for each channel of `scanned`, which is the config file's spec.
    pub(crate) fn set_spec(&mut self, spec: Arc<MeterSpec>, scanned: &MeterSpec) {
        let places: Box<[_]> = scanned.place_of_each(&spec).collect();
        let is_same_order = places.iter().copied().eq((0..places.len()).map(Some));
        self.sample_places = (!is_same_order).then_some(places);
        if !spec.calculates_like(self.spec()) {
            self.minute_averager.close_minute();
        }
        self.config_id = spec.config_id();
        self.file = FileId::of(&scanned.settings);
        self.meter.set_spec(spec);
        self.start_standard_total();
    }

    /// A scan's samples, in the order of the meter's channels.
    pub(crate) fn arranged<'a>(&self, samples: &'a [Sample]) -> Cow<'a, [Sample]> {
        let Some(places) = &self.sample_places else {
            return Cow::Borrowed(samples);
        };
        let sample = |place: &Option<usize>| {
            place.map_or(Sample::Failed(Fault::Missing), |place| samples[place])
        };
        places.iter().map(sample).collect()
    }

    pub(crate) fn state(&self) -> MeterState {
        let overrides = self.meter.overrides();
        MeterState {
            totals: self.totals(),
            resets: self.resets,
            ledger: self.ledger.clone(),
            undated: self.undated.clone(),
            overrides: (*overrides != Overrides::default()).then(|| Box::new(overrides.clone())),
        }
    }

    pub(crate) fn set_state(&mut self, state: MeterState) {
        self.totaliser.totals = state.totals;
        self.resets = state.resets;
        self.ledger = state.ledger;
        self.undated = state.undated;
        self.meter.restore(*state.overrides.unwrap_or_default());
        self.start_standard_total();
    }

    /// From now on it keeps the inputs of these times, which come oldest first and do not overlap.
    pub(crate) fn record_inputs(&mut self, windows: impl IntoIterator<Item = Range<Time>>) {
        self.minute_averager.set_windows(windows);
    }

    /// The first of those times that is not past yet.
    pub(crate) fn next_recording(&self) -> Option<&Range<Time>> {
        self.minute_averager.next_window()
    }

    /// Counts the last reading up to the scan, and calculates the next.
    pub(crate) fn step(&mut self, scan: &Scan) -> Reading {
        self.advance(scan.moment);
        let samples = self.arranged(scan.samples);
        let mut reading = self.meter.step(scan.moment.to_now(), &samples);
        if !scan.extra_flags.is_empty() {
            reading.flags.merge(scan.extra_flags);
            reading.judge(self.spec().basis.out_of_range_is_good);
        }
        if self.next_recording().is_some() {
            self.minute_averager.set_inputs(&self.meter, &reading);
        }
        self.set_reading(scan, &reading);
        reading
    }

    /// The same, where a copy of the meter has calculated the reading already.
    /// That is right only for a meter that remembers nothing, and whose inputs are not recorded.
    pub(crate) fn step_with(&mut self, scan: &Scan, reading: &Reading) {
        self.advance(scan.moment);
        self.set_reading(scan, reading);
    }

    fn set_reading(&mut self, scan: &Scan, reading: &Reading) {
        let now = scan.moment.monotonic;
        self.totaliser.set_rates(now, Sums::of(reading));
        let shut_in = |flow_time| ShutIn {
            from: now.saturating_add(flow_time),
            each_second: Sums::of(&reading.at_rest()),
        };
        self.shut_in = scan.flow_time.map(shut_in).map(Box::new);
    }

    /// Counts the last reading up to a moment, and lets it go on. `max_gap` is counted afresh from there.
    pub(crate) fn advance(&mut self, moment: Moment) {
        let counted_until = self.totaliser.counted_until().unwrap_or_default();
        let is_gap = moment.monotonic.saturating_sub(counted_until) > self.max_gap;
        let has_begun = |shut_in: &mut Box<ShutIn>| shut_in.from < moment.monotonic;
        if let Some(shut_in) = self.shut_in.take_if(has_begun).filter(|_| !is_gap) {
            self.count(moment.earlier_by(moment.monotonic - shut_in.from));
            self.totaliser.set_rates(shut_in.from, shut_in.each_second);
            self.minute_averager.shut_in();
        }
        self.count(moment);
    }

    fn count(&mut self, until: Moment) {
        let interval = self.totaliser.count(until.monotonic, self.max_gap);
        let length = interval.as_ref().map_or(Duration::ZERO, |it| it.length);
        if let Some(interval) = &interval {
            self.sums.add(&interval.each_second, length.as_secs_f64());
        }
        if !until.is_dated {
            let undated = self.undated.get_or_insert_default();
            if let Some(interval) = &interval {
                undated.add(interval, &self.config_id);
            }
            return;
        }
        let span = until.wall - length..until.wall;
        let open_hour = self.ledger.hour.start;
        let had_clock_step = self.ledger.has_clock_step();
        self.post(interval.as_ref(), &span);
        let may_repeat = had_clock_step || self.ledger.has_clock_step();
        self.minute_averager.file = may_repeat.then_some(self.file);
        // After a long step back, the open hour itself has moved.
        self.minute_averager
            .set_record_start(open_hour.min(self.ledger.hour.start));
        let is_gap = length > self.max_gap;
        self.minute_averager
            .count(if is_gap { span.end..span.end } else { span });
    }

    fn post(&mut self, interval: Option<&Interval>, span: &Range<Time>) {
        let Some(calendar) = &self.calendar else {
            return;
        };
        let mut context = LedgerContext {
            calendar,
            configs: &self.config_id,
            closed: &mut self.closed,
        };
        if let Some(undated) = self.undated.take() {
            undated.post(&mut self.ledger, span.start, &mut context);
        }
        self.ledger.post(interval, span.end, &mut context);
    }

    pub(crate) fn totals(&self) -> Totals {
        self.totaliser.totals
    }

    pub(crate) fn sums(&self) -> &Sums {
        &self.sums
    }

    /// Of the latest step, while inputs are recorded.
    pub(crate) fn latest_inputs(&self) -> Option<&InputSummary> {
        self.minute_averager.inputs.as_ref()
    }

    /// Closes what there is of the open minute. The rest of it will come as another minute with the same start.
    pub(crate) fn close_minute(&mut self) {
        self.minute_averager.close_minute();
    }

    /// Those that have closed since the last call, oldest first.
    pub(crate) fn take_records(&mut self) -> Vec<Record> {
        std::mem::take(&mut self.closed)
    }

    /// The same for the minutes of inputs.
    pub(crate) fn take_minutes(&mut self) -> Vec<Minute> {
        std::mem::take(&mut self.minute_averager.closed)
    }
}
