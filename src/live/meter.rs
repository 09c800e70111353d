//! One meter's latest results.

use super::record::PublishedRecord;
use super::status::status_code;
use crate::accounting::{PeriodKind, Totals};
use crate::meter::Meter;
use crate::meter::learning::LearningStatus;
use crate::meter::reading::{Quality, Reading};
use crate::meter::spec::MeterSpec;
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::input::Input;
use crate::physics::range::Quantity;
use crate::time::{Millis, SECOND, Time};
use async_opcua::types::StatusCode;
use parking_lot::Mutex;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

const TREND_POINTS: usize = 60;
const TREND_STEP: Millis = SECOND.times(5);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub(crate) struct Snapshot {
    pub spec: Arc<MeterSpec>,
    pub reading: Reading,
    pub status: StatusCode,
    /// The cycle's time.
    pub time: Time,
    /// As last committed, so that no client sees a total that a crash could take back.
    pub totals: Totals,
    pub totals_time: Time,
    /// The date of the well test in use.
    pub well_test: Option<jiff::Timestamp>,
    /// For the liquid model `learned`.
    pub learning_status: Option<LearningStatus>,
    computed: Instant,
}

/// Flows in kg/s; NaN where there is no value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TrendPoint {
    pub time: Time,
    pub gas: f32,
    pub apparent: f32,
    pub loading: f32,
    pub quality: Quality,
}

#[derive(Debug)]
pub(crate) struct LiveMeter {
    pub name: Arc<str>,
    /// As the config file has it. The snapshot's spec has the dated changes too.
    file_spec: Mutex<Arc<MeterSpec>>,
    /// Rises with each change.
    version: AtomicU64,
    state: Mutex<(Snapshot, VecDeque<TrendPoint>)>,
    /// The latest closed one of each kind.
    records: Mutex<[Option<Box<PublishedRecord>>; 2]>,
}

impl LiveMeter {
    pub(crate) fn new(spec: Arc<MeterSpec>, totals: Totals, time: Time) -> LiveMeter {
        let name = spec.name.as_str().into();
        let reading = Reading::bad(Flag::Input(Input::Dp, Fault::Missing));
        let status = status_code(&reading);
        let snapshot = Snapshot {
            spec: spec.clone(),
            reading,
            status,
            time,
            totals,
            totals_time: time,
            well_test: None,
            learning_status: None,
            computed: Instant::now(),
        };
        LiveMeter {
            name,
            file_spec: Mutex::new(spec),
            version: AtomicU64::new(1),
            records: Mutex::default(),
            state: Mutex::new((snapshot, VecDeque::with_capacity(TREND_POINTS))),
        }
    }

    /// The latest results; Bad if the calculation has stopped giving them.
    pub(crate) fn snapshot(&self) -> Snapshot {
        self.inspect(Snapshot::clone)
    }

    /// The same with no copy. `look` must be quick, since the calculation waits for it.
    pub(crate) fn inspect<T>(&self, look: impl FnOnce(&Snapshot) -> T) -> T {
        let snapshot = &self.state.lock().0;
        if snapshot.computed.elapsed() <= snapshot.spec.longest_step() {
            return look(snapshot);
        }
        let reading = Reading::bad(Finding::Stalled.into());
        look(&Snapshot {
            status: status_code(&reading),
            reading,
            ..snapshot.clone()
        })
    }

    pub(crate) fn file_spec(&self) -> Arc<MeterSpec> {
        self.file_spec.lock().clone()
    }

    pub(crate) fn set_file_spec(&self, spec: Arc<MeterSpec>) {
        *self.file_spec.lock() = spec;
    }

    pub(crate) fn trend(&self) -> Vec<TrendPoint> {
        self.state.lock().1.iter().copied().collect()
    }

    pub(crate) fn version(&self) -> u64 {
        self.version.load(Ordering::Acquire)
    }

    pub(crate) fn publish(
        &self,
        meter: &Meter,
        reading: &Reading,
        learning_status: Option<LearningStatus>,
        time: Time,
        computed: Instant,
    ) {
        let (spec, status) = (meter.spec(), status_code(reading));
        let (snapshot, trend) = &mut *self.state.lock();
        snapshot.reading = *reading;
        snapshot.status = status;
        snapshot.time = time;
        snapshot.computed = computed;
        snapshot.learning_status = learning_status;
        snapshot.well_test = meter.well_test().map(|test| test.date);
        if !Arc::ptr_eq(&snapshot.spec, spec) {
            snapshot.spec = spec.clone();
        }
        if trend
            .back()
            .is_none_or(|last| (time - last.time).abs() >= TREND_STEP)
        {
            if trend.len() == TREND_POINTS {
                trend.pop_front();
            }
            let at_rest = if reading.quality == Quality::Bad {
                f64::NAN
            } else {
                0.0
            };
            let (gas, apparent, loading) =
                reading
                    .solution
                    .as_ref()
                    .map_or((at_rest, at_rest, f64::NAN), |solution| {
                        (
                            solution.gas_mass_flow,
                            solution.apparent_gas_mass_flow.unwrap_or(f64::NAN),
                            solution.point[Quantity::LockhartMartinelli],
                        )
                    });
            trend.push_back(TrendPoint {
                time,
                gas: gas as f32,
                apparent: apparent as f32,
                loading: loading as f32,
                quality: reading.quality,
            });
        }
        self.version.fetch_add(1, Ordering::Release);
    }

    pub(crate) fn record(&self, kind: PeriodKind) -> Option<PublishedRecord> {
        self.records.lock()[kind as usize].as_deref().copied()
    }

    pub(crate) fn publish_record(&self, kind: PeriodKind, record: Option<PublishedRecord>) {
        self.records.lock()[kind as usize] = record.map(Box::new);
    }

    pub(crate) fn publish_totals(&self, totals: Totals, time: Time) {
        let snapshot = &mut self.state.lock().0;
        (snapshot.totals, snapshot.totals_time) = (totals, time);
        self.version.fetch_add(1, Ordering::Release);
    }
}
