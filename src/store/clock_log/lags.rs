//! How far our time was behind the true time, between an outage and the setting of the clock.

use super::Outage;
use super::runs::{self, Run, UndatedTime};
use crate::accounting::CLOCK_SLIP;
use crate::time::{Millis, Time};
use rusqlite::{Connection, Result};

pub(crate) struct Lags<'a> {
    outage: &'a Outage,
    undated: Vec<UndatedTime>,
    /// Those of the misdated time. There are none if it was all one run.
    runs: Vec<Run>,
}

impl<'a> Lags<'a> {
    pub(crate) fn read(connection: &Connection, outage: &'a Outage) -> Result<Lags<'a>> {
        let mut undated = runs::undated_times(connection, outage.id)?;
        undated.retain(|it| it.span.start >= outage.misdated.start);
        let mut runs = Vec::new();
        if undated.len() > 1 {
            runs = runs::within(connection, &undated, &outage.misdated)?;
        }
        Ok(Lags {
            outage,
            undated,
            runs,
        })
    }

    /// It is less than the whole step if the box was off again later.
    fn of_misdated(&self, time: Time) -> Millis {
        let step = self.outage.step();
        let mut lag = Millis::ZERO;
        for (run, next) in self.runs.iter().zip(self.runs.iter().skip(1)) {
            let Some(lost) = run.lost else { continue };
            lag = lag + lost;
            if time < next.start {
                let is_less = lag + runs::tolerance(step) < step;
                return if is_less { lag } else { step };
            }
        }
        step
    }

    /// The true time at which ours read `time`. `None` if it was not behind then.
    pub(crate) fn true_time(&self, time: Time) -> Option<Time> {
        let mut lag = if self.outage.misdated.contains(&time) {
            self.of_misdated(time)
        } else if self.undated.iter().any(|it| it.span.contains(&time)) {
            self.outage.step()
        } else {
            return None;
        };
        // Where our time went back and came again, only the start itself is known to be of the first pass.
        for undated in &self.undated {
            let start = undated.span.start;
            if (start..start + CLOCK_SLIP).contains(&time) {
                lag = lag + undated.step;
            }
        }
        Some(time + lag.max(Millis::ZERO))
    }
}
