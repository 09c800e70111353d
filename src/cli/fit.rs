use super::evaluate::{ReferenceArgs, parse_percent, percent, print};
use super::{tell, wrong_call};
use crate::calibrate::fit::rewrite::{self, Setting};
use crate::calibrate::fit::{Fit, FitStage, fit};
use crate::calibrate::page::{Section, page};
use crate::calibrate::points;
use crate::calibrate::statistics::Errors;
use crate::config::{Config, read_text};
use crate::import::table::ReadOptions;
use crate::report::output::{row, write_text};
use crate::units::Dimension;
use anyhow::{Result, anyhow};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    data: ReferenceArgs,
    #[arg(long)]
    stage: FitStage,
    /// The copy of the config to write
    #[arg(short, long, value_name = "NEW_CONFIG")]
    output: PathBuf,
    /// The reference's own uncertainty, in % at k = 2 [default: 0.5 for a gas flow, 6 for a liquid loading]
    #[arg(long, value_name = "PERCENT", value_parser = parse_percent)]
    reference_uncertainty: Option<f64>,
    #[command(flatten)]
    read: ReadOptions,
}

fn sections(fit: &Fit) -> Vec<Section> {
    let errors = |name: &str, errors: Errors| {
        let [bias, rms, worst] = [errors.bias, errors.rms, errors.worst].map(percent);
        row![name, errors.count, bias, rms, worst]
    };
    let left_out = if fit.folds == fit.own.count {
        "leave-one-out".to_owned()
    } else {
        format!("left out, in {} groups", fit.folds)
    };
    let settings = rewrite::settings(fit)
        .into_iter()
        .map(|Setting { table, key, value }| row![format!("{table}.{key}"), value]);
    vec![
        Section {
            title: format!("Fitted {}: error in {}", fit.form, fit.error_in),
            rows: vec![
                row!["error", "points", "bias %", "RMS %", "worst %"],
                errors("the fit's own", fit.own),
                errors(&left_out, fit.left_out),
            ],
            note: format!(
                "The left-out error is the one to expect on new data. With the reference's own {} %, it gives an uncertainty of {} % at 95.45 %.",
                percent(fit.reference_uncertainty),
                percent(fit.uncertainty)
            ),
        },
        Section {
            title: "Written to the config".to_owned(),
            rows: [row!["setting", "value"]]
                .into_iter()
                .chain(settings)
                .collect(),
            note: String::new(),
        },
    ]
}

pub(super) fn run(args: Args) -> Result<()> {
    let (data, stage, output) = (args.data, args.stage, args.output);
    let config = super::load(&data.config)?;
    let spec = config.meter(data.meter.as_deref())?;
    data.protect_inputs(Some(&output))?;
    if data.report.as_ref() == Some(&output) {
        return Err(wrong_call(
            "the report and the new config need different names",
        ));
    }
    let needs_reference = stage != FitStage::DryPlr;
    let points = points::read(&data.file, spec, &config, &args.read, needs_reference)?;
    points.notes.iter().for_each(tell);
    let given = args.reference_uncertainty.map(|percent| percent / 100.0);
    let of_reference = given.unwrap_or(stage.usual_reference_uncertainty());
    let fit = fit(stage, &spec.chain, &points.all, of_reference)?;
    let text = rewrite::rewritten(&read_text(&data.config)?, &spec.name, &fit)?;
    Config::parse(&text, &data.config).map_err(|error| {
        anyhow!("the fit does not give a valid config, so nothing was written: {error}")
    })?;
    let sections = sections(&fit);
    if let Some(report) = &data.report {
        let title = format!("{}: a fit to the site", spec.name);
        let unit = config.site.units.unit(Dimension::MassFlow);
        let html = page(&title, &sections, &fit.chain, &fit.points, unit)?;
        write_text(report, &html)?;
    }
    write_text(&output, &text)?;
    let folder = |path: &Path| Some(path.canonicalize().ok()?.parent()?.to_owned());
    if folder(&output) != folder(&data.config) && !config.sources.is_empty() {
        tell(
            "warning: the new config is in another folder, and its relative paths, such as `state_dir`, now start there",
        );
    }
    print(&sections)
}
