//! What the gateway commits: all that a [`Batch`] holds, and what that public type has no place for.

use super::batch::{
    AuditEntry, Batch, HistorySample, MOST_AUDIT_ENTRIES, MOST_RECORDS, MOST_ROSTERS, MOST_SAMPLES,
    MeterState, keep, prepend,
};
use crate::meter::ledger::Ledger;
use crate::meter::outputs::{HISTORY_COLUMNS, Kind, OUTPUTS, Output};
use crate::meter::overrides::Overrides;
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::Minute;
use crate::meter::supplement::{AllTotals, Extra, FullLedger, PartTotals, Record, Supplement};
use crate::meter::undated::Undated;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

const MOST_MINUTES: usize = 100_000;

/// What a meter carries over a restart.
#[derive(Clone, Debug)]
pub(crate) struct FullState {
    pub totals: AllTotals,
    pub ledger: FullLedger,
    pub overrides: Option<Box<Overrides>>,
    /// How often the totals were set to zero.
    pub resets: u32,
    pub undated: Option<Box<Undated>>,
}

impl FullState {
    pub(crate) fn new(ledger: Ledger) -> FullState {
        FullState {
            totals: AllTotals::default(),
            ledger: ledger.into(),
            overrides: None,
            resets: 0,
            undated: None,
        }
    }
}

impl From<MeterState> for FullState {
    fn from(state: MeterState) -> FullState {
        FullState {
            totals: AllTotals {
                main: state.totals,
                parts: PartTotals::default(),
            },
            overrides: state.overrides,
            ..FullState::new(state.ledger)
        }
    }
}

impl From<FullState> for MeterState {
    fn from(state: FullState) -> MeterState {
        MeterState {
            totals: state.totals.main,
            ledger: state.ledger.main,
            overrides: state.overrides,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct FullSample {
    pub main: HistorySample,
    pub water_cut: Option<f64>,
    /// J/kg.
    pub energy_by_mass: Option<f64>,
    pub totals: PartTotals,
}

impl FullSample {
    pub(crate) fn new(time: i64, status: u32, reading: &Reading, totals: &AllTotals) -> FullSample {
        let mut values = [f64::NAN; HISTORY_COLUMNS];
        for output in OUTPUTS {
            if let Some(column) = output.history {
                values[column] = output.value(reading, Some(totals)).unwrap_or(f64::NAN);
            }
        }
        FullSample {
            main: HistorySample {
                time,
                status,
                values,
            },
            water_cut: reading.water_cut,
            energy_by_mass: reading.heating_value.map(|value| value.by_mass),
            totals: totals.parts,
        }
    }

    /// The SI value of an output that has a history.
    pub(crate) fn value(&self, output: &Output) -> Option<f64> {
        let Some(part) = output.part else {
            return Some(self.main.values[output.history?]).filter(|value| value.is_finite());
        };
        if matches!(output.kind, Kind::PartTotal) {
            return self.totals.get(part);
        }
        let flow = |name| self.value(Output::named(name)?);
        match part {
            Extra::CondensateMass => Some(flow("liquid_mass_flow")? * (1.0 - self.water_cut?)),
            Extra::WaterMass => Some(flow("liquid_mass_flow")? * self.water_cut?),
            Extra::GasEnergy => Some(flow("gas_mass_flow")? * self.energy_by_mass?),
            _ => None,
        }
    }
}

/// A recent jump ahead of the clock, which must not age anything away.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Unproven {
    /// Milliseconds.
    pub size: i64,
    /// The running time for which it must still stand.
    pub left: Duration,
}

/// Each item goes with its meter's name.
#[derive(Debug, Default)]
pub(crate) struct Outbox {
    /// The configured meters, with each time that they may have changed.
    pub rosters: VecDeque<(i64, Vec<Arc<MeterSpec>>)>,
    pub states: Vec<(Arc<str>, FullState)>,
    pub records: VecDeque<(Arc<str>, Record)>,
    pub audit: VecDeque<AuditEntry>,
    pub history: VecDeque<(Arc<str>, FullSample)>,
    pub inputs: VecDeque<(Arc<str>, Minute)>,
    /// The site's settings, with the latest roster.
    pub site: Option<String>,
    /// The operators' actions that take effect if this very commit succeeds.
    pub actions: Vec<AuditEntry>,
    pub unproven: Unproven,
    /// Every state must go into the database itself, and every sample be whole.
    pub is_thorough: bool,
}

impl From<&Batch> for Outbox {
    fn from(batch: &Batch) -> Outbox {
        let mut outbox = Outbox {
            rosters: batch.rosters.clone(),
            audit: batch.audit.clone(),
            is_thorough: true,
            ..Outbox::default()
        };
        for (name, state) in batch.states.iter().cloned() {
            outbox.states.push((name, state.into()));
        }
        for (name, period) in batch.records.iter().cloned() {
            outbox.records.push_back((
                name,
                Record {
                    period,
                    supplement: Supplement::default(),
                },
            ));
        }
        for (name, main) in batch.history.iter().cloned() {
            outbox.history.push_back((
                name,
                FullSample {
                    main,
                    water_cut: None,
                    energy_by_mass: None,
                    totals: PartTotals::default(),
                },
            ));
        }
        outbox
    }
}

impl Outbox {
    /// Puts what could not be written back in front. States are taken afresh, and actions are refused.
    pub(crate) fn take_back(&mut self, earlier: Outbox) {
        prepend(&mut self.rosters, earlier.rosters);
        prepend(&mut self.records, earlier.records);
        prepend(&mut self.audit, earlier.audit);
        prepend(&mut self.history, earlier.history);
        prepend(&mut self.inputs, earlier.inputs);
        self.site = self.site.take().or(earlier.site);
    }

    /// Applies the bounds, and returns how many items went.
    pub(crate) fn trim(&mut self) -> usize {
        keep(&mut self.rosters, MOST_ROSTERS)
            + keep(&mut self.records, MOST_RECORDS)
            + keep(&mut self.audit, MOST_AUDIT_ENTRIES)
            + keep(&mut self.history, MOST_SAMPLES)
            + keep(&mut self.inputs, MOST_MINUTES)
    }
}
