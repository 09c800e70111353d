mod changes;
mod flows;
mod tags;

pub(super) use tags::shown;

use super::process::block_on;
use super::tell;
use crate::config::Config;

use crate::opcua::trust::pki::Pki;
use crate::physics::range::significant;
use crate::source::namespaces::Namespaces;
use crate::store::forecast::{Bound, Retention, forecast};
use crate::users::Users;
use anyhow::{Result, ensure};
use flows::Samples;
use std::path::PathBuf;
use std::sync::Arc;

const MOST_WARNINGS: usize = 20;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// Also connect to each source, read every tag once, and show each meter's flow
    #[arg(long)]
    connect: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    config.require_meters()?;
    config.read_options().map_err(super::wrong_call)?;
    if args.connect {
        config.require_live()?;
    } else if !config.sources.is_empty() {
        for problem in &config.not_live {
            tell(format_args!("warning: {problem}"));
        }
    }
    warn_of_low_cutoffs(&config);
    warn_of_login_faults(&config);
    let changes = changes::review(&config)?;
    let scope = if config.not_live.is_empty() {
        ""
    } else {
        ", for the offline commands only"
    };
    say!(
        "{} is valid{scope}. Meters: {}. Sources: {}.",
        config.file,
        config.meters.len(),
        config.sources.len()
    )?;
    if config.not_live.is_empty() {
        say!("{}", storage(&config))?;
    }
    if !changes.is_empty() {
        say!("{}", changes.trim_end())?;
    }
    if !args.connect {
        return Ok(());
    }
    let pki = Arc::new(Pki::open(&config.site.state_dir, Some(&config.server))?);
    let namespaces = Namespaces::load(&config.site.state_dir)?;
    let mut samples = Samples::new(&config);
    let problems = block_on(async {
        let mut problems = 0;
        for source in &config.sources {
            for url in &source.endpoints {
                say!("\nSource {} at {url}", source.name)?;
                let check = tags::EndpointCheck {
                    config: &config,
                    source,
                    namespaces: &namespaces,
                };
                let report = check.run(url, &pki, &mut samples).await;
                let report = report.unwrap_or_else(|error| tags::EndpointReport {
                    text: format!("Cannot connect: {error:#}."),
                    problems: 1,
                });
                say!("{}", report.text.trim_end())?;
                problems += report.problems;
            }
        }
        Ok(problems)
    })?;
    say!("\n{}", samples.flows(&config)?.trim_end())?;
    ensure!(
        problems == 0,
        "{problems} of the connections and tags do not work"
    );
    Ok(())
}

fn storage(config: &Config) -> String {
    let size = |bytes: f64| match bytes {
        1e9.. => format!("{} GB", significant(bytes / 1e9, 2)),
        _ => format!("{} MB", significant(bytes / 1e6, 2)),
    };
    let kept = |name: &str, retention: Option<Retention>| {
        let Some(Retention { days, bytes, bound }) = retention else {
            return format!("{name}: none.");
        };
        let cause = match bound {
            Bound::Age => "",
            Bound::MaxSize => ", which is `max_size`",
            Bound::Disk => ", and then the disk is full",
        };
        format!(
            "{name}: {} days in about {}{cause}.",
            significant(days, 3),
            size(bytes)
        )
    };
    let forecast = forecast(config);
    let records = format!(
        "Records: about {} a year.",
        size(forecast.record_bytes_a_year)
    );
    [
        kept("History", forecast.history),
        kept("Inputs", forecast.inputs),
        records,
    ]
    .join(" ")
}

/// The gateway would meter with these faults, but let nobody in.
fn warn_of_login_faults(config: &Config) {
    if let Err(error) = Users::load(&config.site.state_dir) {
        tell(format_args!("warning: {error:#}"));
    }
    if let Some(files) = &config.http.access.tls
        && let Err(error) = crate::http::tls::load(files)
    {
        tell(format_args!("warning: {error:#}"));
    }
}

/// A shut-in well whose transmitter drifts over the cut-off would count gas.
fn warn_of_low_cutoffs(config: &Config) {
    let too_low = config
        .meters
        .iter()
        .filter(|meter| meter.low_flow_cutoff < meter.zero_error() * (1.0 - 1e-9));
    for (count, meter) in too_low.enumerate() {
        if count == MOST_WARNINGS {
            return tell("warning: more meters have such a `low_flow_cutoff`");
        }
        tell(format_args!(
            "warning: {}: `low_flow_cutoff` is {:.0} Pa, but the DP transmitter may read {:.0} Pa at no flow; set it to about \"{:.0} Pa\"",
            meter.name,
            meter.low_flow_cutoff,
            meter.zero_error(),
            2.0 * meter.zero_error()
        ));
    }
}
