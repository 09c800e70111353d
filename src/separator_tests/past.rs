//! A meter as it should have been at any past time: with the settings of that time, and with all its tests.

use super::{BackdatedBaseline, Baselines, NewInputs, PairedTests};
use crate::meter::Meter;
use crate::meter::learning::{PairedTest, PastMeter};
use crate::meter::overrides::WellTest;
use crate::meter::spec::MeterSpec;
use crate::store::MeterId;
use crate::store::actions::Actions;
use crate::time::{Time, overlap};
use crate::timeline::{Conflict, Period, Provenance, Timeline};
use rusqlite::{Connection, Result};
use std::sync::Arc;

pub(crate) struct PastMeters<'a> {
    timeline: &'a Timeline,
    tests: PairedTests<'a>,
    baselines: Baselines,
    /// What operators have given to `well-test`.
    entered: Vec<WellTest>,
    /// Of the inputs in hand.
    provenance: Provenance,
    /// The one that was last asked for, cut to the time of one baseline.
    period: Period,
    /// Whether the meter has that period's baseline.
    has_baseline: bool,
    /// Learning takes time, so the last meter is kept until the spec changes.
    meter: Option<(Arc<MeterSpec>, PastMeter)>,
}

impl<'a> PastMeters<'a> {
    /// For the times from `from` on.
    pub(crate) fn read(
        connection: &Connection,
        meter: MeterId,
        timeline: &'a Timeline,
        from: Time,
        new: &NewInputs,
    ) -> Result<PastMeters<'a>> {
        let actions = Actions::read(connection, meter)?;
        Ok(PastMeters {
            timeline,
            tests: PairedTests::since(connection, timeline, from, new)?,
            baselines: Baselines::new(&actions, timeline),
            entered: actions.well_tests().collect(),
            period: Period {
                span: from..from,
                ..timeline.period_at(from)
            },
            provenance: Provenance::default(),
            has_baseline: false,
            meter: None,
        })
    }

    /// With baselines that are not stored yet. It comes before any time is asked for.
    pub(crate) fn with_baselines(mut self, backdated: &[BackdatedBaseline]) -> PastMeters<'a> {
        self.baselines.add(backdated);
        self
    }

    /// The times that are asked for next are those of inputs with this provenance.
    pub(crate) fn set_provenance(&mut self, provenance: Provenance) {
        if provenance != self.provenance {
            self.provenance = provenance;
            self.period.span.end = self.period.span.start;
        }
    }

    pub(crate) fn period_at(&mut self, time: Time) -> &Period {
        if !self.period.span.contains(&time) {
            self.period = self.timeline.period_as_measured(time, self.provenance);
            self.period.span = overlap(&self.period.span, &self.baselines.unchanged_around(time));
            self.has_baseline = false;
        }
        &self.period
    }

    pub(crate) fn has_dated_change_at(&self, time: Time) -> bool {
        self.timeline.has_dated_change_at(time)
    }

    pub(crate) fn meter_at(&mut self, time: Time) -> Result<&mut Meter, Conflict> {
        let spec = self.period_at(time).spec.clone()?;
        self.meter.take_if(|(known, _)| !Arc::ptr_eq(known, &spec));
        let (_, meter) = self.meter.get_or_insert_with(|| {
            let tests = spec.uses_tests().then(|| self.tests.for_spec(&spec));
            let tests: Vec<PairedTest> = tests.into_iter().flatten().collect();
            let meter = PastMeter::new(&spec, &tests, self.entered.clone());
            (spec.clone(), meter)
        });
        if !self.has_baseline {
            meter.set_baseline(self.baselines.at(time, &spec.baseline_conditions()));
            self.has_baseline = true;
        }
        Ok(meter.meter_at(time))
    }
}
