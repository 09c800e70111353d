//! When a version of the config file begins, if the clock has been set back.

use crate::accounting::{CLOCK_SLIP, LONGEST_ABSORBED_STEP};
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{FileId, Minute, Origin, Part};
use crate::store::outbox::Outbox;
use crate::store::{MeterId, inputs};
use crate::time::Time;
use rusqlite::{Connection, Result, params};
use std::collections::HashMap;

/// A meter that may have measured already at times that are still to come.
struct SteppedMeter<'a> {
    /// All such times are before it.
    open_hour_end: Time,
    /// Not stored yet.
    minutes: Vec<&'a Minute>,
}

/// What a commit knows of the time that may come twice after a config was taken up.
pub(in crate::store) struct RepeatedTime<'a> {
    pub taken_up: Time,
    meters: HashMap<&'a str, SteppedMeter<'a>>,
}

impl<'a> RepeatedTime<'a> {
    /// `now` is the time of the commit.
    pub(in crate::store) fn after(
        taken_up: Time,
        now: Time,
        outbox: &'a Outbox,
    ) -> RepeatedTime<'a> {
        let mut meters = HashMap::new();
        for (name, state) in &outbox.states {
            let ledger = &state.ledger;
            // A meter finds a step only at its next scan.
            let will_absorb_step =
                (CLOCK_SLIP..=LONGEST_ABSORBED_STEP).contains(&(ledger.accounted_until - now));
            if ledger.has_clock_step() || will_absorb_step {
                let meter = SteppedMeter {
                    open_hour_end: ledger.hour.end,
                    minutes: Vec::new(),
                };
                meters.insert(&**name, meter);
            }
        }
        for (name, minute) in &outbox.inputs {
            if let Some(meter) = meters.get_mut(&**name) {
                meter.minutes.push(minute);
            }
        }
        RepeatedTime { taken_up, meters }
    }

    /// A new version begins when it is taken up, but not before the end of the inputs that were measured without it.
    pub(in crate::store) fn start_of_version(
        &self,
        connection: &Connection,
        id: MeterId,
        spec: &MeterSpec,
    ) -> Result<Time> {
        let Some(meter) = self.meters.get(spec.name.as_str()) else {
            return Ok(self.taken_up);
        };
        let stored = inputs::minutes(connection, id, &(self.taken_up..meter.open_hour_end))?;
        let file = Some(FileId::of(&spec.settings));
        let is_earlier = |part: &&Part| part.origin == Origin::Live && part.file != file;
        let mut start = self.taken_up;
        for minute in stored.iter().chain(meter.minutes.iter().copied()) {
            for part in minute.parts.iter().filter(is_earlier) {
                start = start.max(part.span(minute.start).end);
            }
        }
        Ok(start)
    }
}

/// The clock was so far ahead that the accounts begin again. A version that it dated holds from `now`.
pub(in crate::store) fn redate_last_version(
    connection: &Connection,
    meter: MeterId,
    now: Time,
) -> Result<()> {
    let mut insert = connection.prepare_cached(
        "INSERT INTO versions SELECT NULL, meter, ?2, config FROM versions
         WHERE id = (SELECT max(id) FROM versions WHERE meter = ?1) AND since > ?2",
    )?;
    insert.execute(params![meter, now]).map(drop)
}
