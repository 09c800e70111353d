use super::{tell, wrong_call};
use crate::offline::evaluate::{Bin, Ranking, bins, rankings};
use crate::offline::output::{aligned, protect, row, write_text};
use crate::offline::points;
use crate::offline::report::{Section, page};
use crate::offline::table::ReadOptions;
use crate::physics::range::significant;
use crate::units::{Dimension, Unit};
use anyhow::{Result, ensure};
use std::path::PathBuf;

/// What `evaluate` and `fit` both take.
#[derive(clap::Args)]
pub(super) struct Data {
    pub config: PathBuf,
    /// The meter's inputs, with reference_gas_mass_flow, reference_liquid_mass_flow or reference_lockhart_martinelli
    pub file: PathBuf,
    /// The meter, if the config has several
    #[arg(long, value_name = "NAME")]
    pub meter: Option<String>,
    /// Also write a page with plots
    #[arg(long, value_name = "HTML")]
    pub report: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    data: Data,
    /// Bins of equal count for the calibration uncertainties [default: one for each 8 points, up to 4]
    #[arg(long, value_name = "COUNT")]
    bins: Option<usize>,
    /// The reference gas flow's own uncertainty, in % at k = 2
    #[arg(long, value_name = "PERCENT", default_value_t = 0.5, value_parser = parse_percent)]
    reference_uncertainty: f64,
    /// Print JSON, with errors as fractions and flows in kg/s
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    read: ReadOptions,
}

pub(super) fn percent(share: f64) -> String {
    format!("{:.2}", share * 100.0)
}

pub(super) fn print(sections: &[Section]) -> Result<()> {
    let section = |section: &Section| {
        format!(
            "{}\n\n{}\n{}",
            section.title,
            aligned(&section.rows),
            section.note
        )
        .trim_end()
        .to_owned()
    };
    Ok(say!(
        "{}",
        sections
            .iter()
            .map(section)
            .collect::<Vec<_>>()
            .join("\n\n")
    )?)
}

fn ranking_section(ranking: &Ranking) -> Section {
    let header = row![
        "model",
        "points",
        "no result",
        "bias %",
        "RMS %",
        "worst %",
        "in range %",
        "within U %"
    ];
    let rows = ranking.scores.iter().map(|score| {
        let (name, errors) = (
            format!(
                "{}{}",
                score.model,
                if score.configured { " *" } else { "" }
            ),
            score.errors,
        );
        let shares = [score.within_range, score.within_uncertainty]
            .map(|share| format!("{:.0}", share * 100.0));
        row![
            name,
            errors.count,
            score.failed,
            percent(errors.bias),
            percent(errors.rms),
            percent(errors.worst),
            shares[0],
            shares[1]
        ]
    });
    let title = format!("Stage {}: error in {}", ranking.stage, ranking.error_in);
    Section {
        title,
        rows: [header].into_iter().chain(rows).collect(),
        note: "* is the configured model. U is the model's stated uncertainty.".to_owned(),
    }
}

fn bins_section(bins: &[Bin], unit: Unit, measured: bool) -> Section {
    let header = row![
        "by",
        "from",
        "to",
        "points",
        "mean error %",
        "deviation %",
        "true flow above %",
        "below %",
        "U after a quadratic fit %"
    ];
    let rows = bins.iter().map(|bin| {
        let (by, unit) = if bin.by == "gas_mass_flow" {
            (format!("gas flow, {}", unit.symbol), unit)
        } else {
            ("X".to_owned(), Unit::ONE)
        };
        let ([from, to], after_fit) = (
            [bin.from, bin.to].map(|end| significant(unit.express(end, 0.0), 4)),
            bin.after_fit.map_or("-".to_owned(), percent),
        );
        row![
            by,
            from,
            to,
            bin.count,
            percent(bin.mean_error),
            percent(bin.deviation),
            percent(bin.above),
            percent(bin.below),
            after_fit
        ]
    });
    let note = if measured {
        ""
    } else {
        "The file has no reference gas flow, so the chain's own at the reference X stands in. This shows the liquid stage's error alone."
    };
    Section {
        title: "Calibration uncertainty of the configured chain's gas flow, at 95.45 %".to_owned(),
        rows: [header].into_iter().chain(rows).collect(),
        note: note.to_owned(),
    }
}

pub(super) fn run(
    Args {
        data,
        bins: bin_count,
        reference_uncertainty,
        json,
        read,
    }: Args,
) -> Result<()> {
    let config = super::load(&data.config)?;
    let spec = config.meter(data.meter.as_deref())?;
    data.report
        .iter()
        .try_for_each(|report| protect(report, &[&data.file, &data.config]))
        .map_err(wrong_call)?;
    let points = points::read(&data.file, spec, &config, &read, true)?;
    points.notes.iter().for_each(tell);
    let (rankings, bins) = (
        rankings(&spec.chain, &points.all),
        bins(
            &spec.chain,
            &points.all,
            bin_count,
            reference_uncertainty / 100.0,
        ),
    );
    ensure!(
        !rankings.is_empty() || !bins.is_empty(),
        "no model has a result at these points; `wetgas replay` shows why"
    );
    let unit = config.site.units.unit(Dimension::MassFlow);
    let mut sections: Vec<Section> = rankings.iter().map(ranking_section).collect();
    sections.extend((!bins.is_empty()).then(|| {
        bins_section(
            &bins,
            unit,
            points.all.iter().any(|point| point.gas.is_some()),
        )
    }));
    if let Some(report) = &data.report {
        let html = page(
            &format!("{}: the models against reference data", spec.name),
            &sections,
            &spec.chain,
            &points.all,
            unit,
        )?;
        write_text(report, &html)?;
    }
    if json {
        Ok(say!(
            "{:#}",
            serde_json::json!({ "meter": spec.name, "rankings": rankings, "bins": bins })
        )?)
    } else {
        print(&sections)
    }
}

pub(super) fn parse_percent(text: &str) -> Result<f64> {
    let percent: f64 = text.trim().trim_end_matches('%').trim().parse()?;
    ensure!((0.0..=100.0).contains(&percent), "it must be from 0 to 100");
    Ok(percent)
}
