//! How samples that are not Good count: a request's AggregateConfiguration.

use super::series::{Point, Sample};
use async_opcua::types::{AggregateConfiguration, StatusCode};

#[derive(Clone, Copy, Debug)]
pub(super) struct AggregateRules {
    pub uncertain_as_bad: bool,
    pub percent_bad: u8,
    pub percent_good: u8,
    pub sloped_extrapolation: bool,
}

impl AggregateRules {
    /// With Uncertain as Bad, every reading that is out of a model's range would vanish.
    pub(super) const DEFAULT: AggregateRules = AggregateRules {
        uncertain_as_bad: false,
        percent_bad: 100,
        percent_good: 100,
        sloped_extrapolation: false,
    };

    pub(super) fn new(asked: &AggregateConfiguration) -> Result<AggregateRules, StatusCode> {
        if asked.use_server_capabilities_defaults {
            return Ok(AggregateRules::DEFAULT);
        }
        let bad = asked.percent_data_bad;
        let good = asked.percent_data_good;
        // Shares that add up to less than 100 could make one interval both Good and Bad.
        if bad > 100 || good > 100 || bad + good < 100 {
            return Err(StatusCode::BadAggregateInvalidInputs);
        }
        Ok(AggregateRules {
            uncertain_as_bad: asked.treat_uncertain_as_bad,
            percent_bad: bad,
            percent_good: good,
            sloped_extrapolation: asked.use_sloped_extrapolation,
        })
    }

    /// The sample's value, unless it counts as Bad.
    pub(super) fn usable(&self, sample: &Sample) -> Option<Point> {
        if self.uncertain_as_bad && sample.status.is_uncertain() {
            return None;
        }
        sample.point()
    }
}
