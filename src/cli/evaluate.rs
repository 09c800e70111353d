use super::{tell, wrong_call};
use crate::calibrate::evaluate::{Bin, GAS_FLOW, Ranking, bins, rankings};
use crate::calibrate::page::{Section, page};
use crate::calibrate::points;
use crate::import::table::ReadOptions;
use crate::physics::range::significant;
use crate::report::output::{aligned, protect, row, write_text};
use crate::units::{Dimension, Unit};
use anyhow::{Result, ensure};
use std::path::PathBuf;

/// What `evaluate` and `fit` both take.
#[derive(clap::Args)]
pub(super) struct ReferenceArgs {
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

impl ReferenceArgs {
    /// Refuses to write the report, or `other`, over an input.
    pub(super) fn protect_inputs(&self, other: Option<&PathBuf>) -> Result<()> {
        for target in self.report.iter().chain(other) {
            protect(target, &[&self.file, &self.config]).map_err(wrong_call)?;
        }
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    data: ReferenceArgs,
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
        let Section { title, rows, note } = section;
        let text = format!("{title}\n\n{}\n{note}", aligned(rows));
        text.trim_end().to_owned()
    };
    let texts: Vec<String> = sections.iter().map(section).collect();
    Ok(say!("{}", texts.join("\n\n"))?)
}

fn ranking_section(ranking: &Ranking) -> Section {
    #[rustfmt::skip]
    let header = row!["model", "points", "no result", "bias %", "RMS %", "worst %", "in range %", "within U %"];
    let rows = ranking.scores.iter().map(|score| {
        let mark = if score.configured { " *" } else { "" };
        let (name, errors) = (format!("{}{mark}", score.model), score.errors);
        let mut cells = row![name, errors.count, score.failed];
        cells.extend([errors.bias, errors.rms, errors.worst].map(percent));
        let shares = [score.within_range, score.within_uncertainty];
        cells.extend(shares.map(|share| format!("{:.0}", share * 100.0)));
        cells
    });
    let title = format!("Stage {}: error in {}", ranking.stage, ranking.error_in);
    Section {
        title,
        rows: [header].into_iter().chain(rows).collect(),
        note: "* is the configured model. U is the model's stated uncertainty.".to_owned(),
    }
}

fn bins_section(bins: &[Bin], unit: Unit, measured: bool) -> Section {
    #[rustfmt::skip]
    let header = row!["by", "from", "to", "points", "mean error %", "deviation %", "true flow above %", "below %",
        "U after a quadratic fit %"];
    let rows = bins.iter().map(|bin| {
        let (by, unit) = if bin.by == GAS_FLOW {
            (format!("gas flow, {}", unit.symbol), unit)
        } else {
            ("X".to_owned(), Unit::ONE)
        };
        let [from, to] = [bin.from, bin.to].map(|end| significant(unit.express(end, 0.0), 4));
        let mut cells = row![by, from, to, bin.count];
        cells.extend([bin.mean_error, bin.deviation, bin.above, bin.below].map(percent));
        cells.push(bin.after_fit.map_or("-".to_owned(), percent));
        cells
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

pub(super) fn run(args: Args) -> Result<()> {
    let data = &args.data;
    let config = super::load(&data.config)?;
    let spec = config.meter(data.meter.as_deref())?;
    data.protect_inputs(None)?;
    let points = points::read(&data.file, spec, &config, &args.read, true)?;
    points.notes.iter().for_each(tell);
    let (chain, points) = (&spec.chain, &points.all);
    let rankings = rankings(chain, points);
    let bins = bins(chain, points, args.bins, args.reference_uncertainty / 100.0);
    ensure!(
        !rankings.is_empty() || !bins.is_empty(),
        "no model has a result at these points; `wetgas replay` shows why"
    );
    let unit = config.site.units.unit(Dimension::MassFlow);
    let mut sections: Vec<Section> = rankings.iter().map(ranking_section).collect();
    if !bins.is_empty() {
        let measured = points.iter().any(|point| point.gas.is_some());
        sections.push(bins_section(&bins, unit, measured));
    }
    if let Some(report) = &data.report {
        let title = format!("{}: the models against reference data", spec.name);
        write_text(report, &page(&title, &sections, chain, points, unit)?)?;
    }
    if args.json {
        let all = serde_json::json!({ "meter": spec.name, "rankings": rankings, "bins": bins });
        return Ok(say!("{all:#}")?);
    }
    print(&sections)
}

pub(super) fn parse_percent(text: &str) -> Result<f64> {
    let percent: f64 = text.trim().trim_end_matches('%').trim().parse()?;
    ensure!((0.0..=100.0).contains(&percent), "it must be from 0 to 100");
    Ok(percent)
}
