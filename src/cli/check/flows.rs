//! Each meter's flow from one reading of its tags, in which a wrong unit stands out.

use crate::accounting::Runner;
use crate::cli::in_force::{InForce, open_if_readable};
use crate::config::Config;
use crate::meter::channel::Sample;
use crate::meter::spec::MeterSpec;
use crate::outputs::Output;
use crate::physics::flags::Fault;
use crate::physics::range::significant;
use crate::report::output::{aligned, row};
use anyhow::Result;
use std::sync::Arc;

const SHOWN: [&str; 4] = [
    "gas_mass_flow",
    "gas_standard_flow",
    "liquid_mass_flow",
    "uncertainty",
];

/// By meter, and then by channel.
pub(super) struct Samples(Vec<Vec<Sample>>);

impl Samples {
    pub(super) fn new(config: &Config) -> Samples {
        let failed = Sample::Failed(Fault::NoCommunication);
        let unread = |meter: &Arc<MeterSpec>| vec![failed; meter.channels.len()];
        Samples(config.meters.iter().map(unread).collect())
    }

    /// A backup endpoint's value counts only where the main one gave none.
    pub(super) fn offer(&mut self, meter: usize, channel: usize, sample: Sample) {
        if let known @ Sample::Failed(_) = &mut self.0[meter][channel] {
            *known = sample;
        }
    }

    pub(super) fn flows(&self, config: &Config) -> Result<String> {
        let units = config.site.units;
        let outputs: Vec<&Output> = SHOWN
            .iter()
            .filter_map(|name| Output::named(name))
            .collect();
        let headings = outputs.iter().map(|output| output.header(units)).collect();
        let mut rows = vec![[row!["meter"], headings, row!["quality", "flags"]].concat()];
        let connection = open_if_readable(config, &config.meters)?;
        for (spec, samples) in config.meters.iter().zip(&self.0) {
            let in_force = InForce::read(config, connection.as_ref(), spec, None)?;
            let mut runner = Runner::new(spec.clone(), spec.longest_step());
            runner.set_spec(in_force.spec.clone(), spec);
            in_force.calibrate(&mut runner.meter);
            let samples = runner.arranged(samples);
            let reading = runner.meter.point(jiff::Timestamp::now(), &samples);
            let cell = |output: &&Output| match output.si(&reading, None) {
                Some(si) => significant(output.unit(units).express(si, 0.0), 5),
                None => "-".to_owned(),
            };
            let numbers = outputs.iter().map(cell).collect();
            let quality = row![reading.quality.name(), reading.flags];
            rows.push([row![spec.name], numbers, quality].concat());
        }
        Ok(format!(
            "Flows from these values. Compare them with what the wells should give.\n{}",
            aligned(&rows)
        ))
    }
}
