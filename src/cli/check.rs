use super::process::block_on;
use super::tell;
use crate::config::Config;
use crate::config::settings::SourceSettings;
use crate::meter::channel::{Role, Sample};
use crate::offline::output::{aligned, row};
use crate::security::certificate::printable;
use crate::security::pki::Pki;
use crate::source::connect::connect;
use crate::source::requests::{BatchSize, Requests};
use crate::source::value;
use anyhow::{Result, anyhow, ensure};
use opcua::types::{DataValue, StatusCode};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Args {
    config: PathBuf,
    /// Also connect to each source, and read every tag once
    #[arg(long)]
    connect: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let config = super::load(&args.config)?;
    config.require_meters()?;
    if args.connect {
        config.require_live()?;
    } else if !config.sources.is_empty() {
        config
            .not_live
            .iter()
            .for_each(|problem| tell(format_args!("warning: {problem}")));
    }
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
    if !args.connect {
        return Ok(());
    }
    let pki = Pki::open(&config.site.state_dir, Some(&config.server))?;
    let problems = block_on(async {
        let mut problems = 0;
        for (source, url) in config
            .sources
            .iter()
            .flat_map(|source| source.endpoints.iter().map(move |url| (source, url)))
        {
            say!("\nSource {} at {url}", source.name)?;
            let (report, count) = try_source(&config, source, url, &pki)
                .await
                .unwrap_or_else(|error| (format!("Cannot connect: {error:#}."), 1));
            say!("{}", report.trim_end())?;
            problems += count;
        }
        Ok(problems)
    })?;
    ensure!(
        problems == 0,
        "{problems} of the connections and tags do not work"
    );
    Ok(())
}

/// A value, its type and its status, as text.
pub(super) fn shown(value: &DataValue) -> [String; 3] {
    let variant = value.value.as_ref().filter(|variant| !variant.is_empty());
    let kind = variant.map(|variant| {
        variant
            .scalar_type_id()
            .map_or("Array".to_owned(), |kind| format!("{kind:?}"))
    });
    let text = variant.map(|variant| printable(&variant.to_string()).chars().take(40).collect());
    [
        text.unwrap_or("-".to_owned()),
        kind.unwrap_or("-".to_owned()),
        value.status().to_string(),
    ]
}

/// A table of the source's tags, and how many are unusable.
async fn try_source(
    config: &Config,
    source: &SourceSettings,
    url: &str,
    pki: &Pki,
) -> Result<(String, usize)> {
    let channels = config
        .meters
        .iter()
        .flat_map(|meter| meter.channels.iter().map(move |channel| (meter, channel)));
    let tags = channels.filter_map(|(meter, channel)| {
        Some((
            meter,
            channel,
            channel.tag()?,
            channel.tag()?.node.as_deref()?,
        ))
    });
    let tags: Vec<_> = tags
        .filter(|(_, _, tag, _)| tag.source.as_ref() == Some(&source.name))
        .collect();
    let connection = connect(source, url, pki).await?;
    let requests = Requests {
        session: &connection.session,
        batch: &BatchSize::default(),
    };
    let read = async {
        requests.adopt_limits().await?;
        let pulse = requests.pulse().await?;
        let nodes: Vec<_> = tags
            .iter()
            .map(|(.., node)| {
                value::resolve(node, None, &pulse.namespaces)
                    .map(|found| found.0)
                    .unwrap_or_default()
            })
            .collect();
        let (values, units) = (
            requests.values(nodes.clone()).await?,
            requests.units(&nodes).await.unwrap_or_default(),
        );
        Ok((pulse, nodes, values, units))
    };
    let read: Result<_, StatusCode> = read.await;
    connection.close().await;
    let (pulse, nodes, values, units) =
        read.map_err(|status| anyhow!("the session opened, but reading failed ({status})"))?;

    let (mut rows, mut unusable) = (
        vec![row![
            "meter", "input", "value", "type", "unit", "status", "node", "note"
        ]],
        0,
    );
    for (index, ((meter, channel, tag, id), (node, read))) in
        tags.iter().zip(nodes.iter().zip(&values)).enumerate()
    {
        let fault = match value::sample(read) {
            _ if node.is_null() => Some(format!(
                "The source has no such namespace. It has: {}",
                printable(&pulse.namespaces.join(", "))
            )),
            Sample::Failed(fault) => Some(fault.meaning().to_owned()),
            Sample::Good(raw) | Sample::Uncertain(raw)
                if channel
                    .input
                    .is_possible(channel.to_si(raw, meter.basis.atmosphere)) =>
            {
                None
            }
            _ => Some(crate::physics::flags::Fault::Invalid.meaning().to_owned()),
        };
        unusable += usize::from(fault.is_some() && channel.role != Role::Unused);
        let own_unit = units
            .get(index)
            .cloned()
            .flatten()
            .filter(|label| tag.raw.is_none() && tag.unit.agrees_with(label) == Some(false));
        let unit_note = own_unit.map(|label| {
            format!(
                "Warning: the tag's EngineeringUnits say {}.",
                printable(&label)
            )
        });
        let index_note = (id.starts_with("ns=") && node.namespace != 0).then(|| {
            format!(
                "Warning: write it as {}",
                value::portable(node, &pulse.namespaces)
            )
        });
        let ([text, kind, status], notes) = (
            shown(read),
            [fault, unit_note, index_note]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>(),
        );
        rows.push(row![
            meter.name,
            channel.name(),
            text,
            kind,
            tag.unit.label(),
            status,
            id,
            notes.join(" ")
        ]);
    }
    let skew = pulse
        .clock_skew
        .filter(|skew| skew.abs() > 5.0)
        .map(|skew| format!("Its clock is {skew:+.0} s from ours, which changes no result.\n"));
    Ok((aligned(&rows) + &skew.unwrap_or_default(), unusable))
}
