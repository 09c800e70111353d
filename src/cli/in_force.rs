//! The stored changes and tests, for the commands that also work without a database.

use super::{tell, wrong_call};
use crate::changes::calibration_at;
use crate::config::Config;
use crate::meter::Meter;
use crate::meter::learning::TestCalibration;
use crate::meter::spec::MeterSpec;
use crate::store::{self, timeline};
use crate::time::Time;
use anyhow::{Context, Result};
use rusqlite::Connection;
use std::sync::Arc;

/// The database, if there is one. Only a `learned` meter cannot do without the right to read it.
pub(super) fn open_if_readable(
    config: &Config,
    specs: &[Arc<MeterSpec>],
) -> Result<Option<Connection>> {
    let is_learned = |spec: &Arc<MeterSpec>| spec.chain.liquid.model.is_learned();
    match store::open_if_present(&config.site.state_dir) {
        Err(error) if !specs.iter().any(is_learned) => {
            tell(format_args!(
                "warning: the stored tests are not used, nor the dated changes: {error}"
            ));
            Ok(None)
        }
        connection => connection.context("cannot read the separator tests"),
    }
}

/// A meter's settings and calibration at one time.
pub(super) struct InForce {
    pub spec: Arc<MeterSpec>,
    calibration: Option<Arc<TestCalibration>>,
}

impl InForce {
    /// `file` is the config file's spec. With no time, it is now.
    pub(super) fn read(
        config: &Config,
        connection: Option<&Connection>,
        file: &Arc<MeterSpec>,
        time: Option<Time>,
    ) -> Result<InForce> {
        let Some(connection) = connection else {
            return Ok(InForce {
                spec: file.clone(),
                calibration: None,
            });
        };
        let now = Time::now();
        let time = time.unwrap_or(now);
        let timeline = timeline::read(connection, file, now)?;
        let spec = timeline.spec_at(time).map_err(|conflict| {
            wrong_call(format!(
                "at {}, the dated changes of {} do not fit the config: {conflict}",
                config.site.calendar.local(time),
                file.name
            ))
        })?;
        Ok(InForce {
            calibration: calibration_at(connection, &timeline, &spec, time)?,
            spec,
        })
    }

    pub(super) fn calibrate(&self, meter: &mut Meter) {
        if let Some(calibration) = &self.calibration {
            meter.set_calibration(calibration.clone());
        }
    }
}
