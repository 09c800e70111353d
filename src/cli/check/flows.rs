//! Each meter's flow from one reading of its tags, in which a wrong unit stands out.

use crate::cli::test::open_if_needed;
use crate::config::Config;
use crate::meter::Meter;
use crate::meter::channel::Sample;
use crate::meter::outputs::Output;
use crate::offline::output::{aligned, row};
use crate::physics::flags::Fault;
use crate::physics::range::significant;
use crate::well_tests::study;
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
        let unread = |channels| vec![Sample::Failed(Fault::NoCommunication); channels];
        Samples(
            config
                .meters
                .iter()
                .map(|meter| unread(meter.channels.len()))
                .collect(),
        )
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
        let connection = open_if_needed(config, &config.meters)?;
        for (spec, samples) in config.meters.iter().zip(&self.0) {
            let mut meter = Meter::new(spec.clone());
            if let (Some(connection), true) = (&connection, spec.uses_tests()) {
                meter.take_lesson(Arc::new(study(connection, spec)?.lesson));
            }
            let reading = meter.point(jiff::Timestamp::now(), samples);
            let cell = |output: &&Output| match output.si(&reading, None) {
                Some(si) => significant(output.unit(units).express(si, 0.0), 5),
                None => "-".to_owned(),
            };
            let numbers = outputs.iter().map(cell).collect();
            rows.push(
                [
                    row![spec.name],
                    numbers,
                    row![reading.quality.name(), reading.flags],
                ]
                .concat(),
            );
        }
        Ok(format!(
            "Flows from these values. Compare them with what the wells should give.\n{}",
            aligned(&rows)
        ))
    }
}
