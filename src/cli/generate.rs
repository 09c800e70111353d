use crate::outputs::OUTPUTS;
use crate::physics::catalogue::StageKind;
use crate::physics::flags::{Fault, Finding, Flag};
use crate::physics::range::Quantity;
use crate::report::output::row;
use crate::units::{UNITS, UnitSystem};
use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use std::io::Write;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Document {
    Nodeset,
    Man,
    Bash,
    Zsh,
    Fish,
    /// The tables of outputs, flags, models, metrics and units, as Markdown
    Reference,
}

#[derive(clap::Args)]
pub(super) struct Args {
    what: Document,
}

pub(super) fn run(args: Args) -> Result<()> {
    let mut text = Vec::new();
    let mut complete =
        |shell| clap_complete::generate(shell, &mut super::Cli::command(), "wetgas", &mut text);
    match args.what {
        Document::Bash => complete(Shell::Bash),
        Document::Zsh => complete(Shell::Zsh),
        Document::Fish => complete(Shell::Fish),
        Document::Nodeset => text = crate::publish::nodeset().into_bytes(),
        Document::Reference => text = reference().into_bytes(),
        Document::Man => manual(&mut text)?,
    }
    Ok(std::io::stdout().write_all(&text)?)
}

/// One page, with each command's help in it.
fn manual(text: &mut Vec<u8>) -> Result<()> {
    let mut command = super::Cli::command().disable_help_subcommand(true);
    command.build();
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(text)?;
    page.render_name_section(text)?;
    page.render_synopsis_section(text)?;
    page.render_options_section(text)?;
    writeln!(text, ".SH COMMANDS")?;
    for command in command.get_subcommands_mut() {
        let help: String = command
            .render_help()
            .to_string()
            .lines()
            .map(|line| format!("\\&{}\n", line.replace('\\', "\\e")))
            .collect();
        write!(text, ".SS {}\n.nf\n{help}.fi\n", command.get_name())?;
    }
    page.render_extra_section(text)?;
    Ok(writeln!(
        text,
        ".SH FILES\nThe service reads /etc/wetgas/wetgas.toml. The manual is in /usr/share/doc/wetgas."
    )?)
}

fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let line = |cells: Vec<String>| {
        let cells = Vec::from_iter(cells.iter().map(|cell| cell.replace('|', "\\|")));
        format!("| {} |\n", cells.join(" | "))
    };
    let body: String = rows.into_iter().map(line).collect();
    let rule = "---|".repeat(header.len());
    format!("| {} |\n|{rule}\n{body}", header.join(" | "))
}

fn reference() -> String {
    let code = |name: &str| format!("`{name}`");
    let outputs = OUTPUTS.iter().map(|output| {
        let [metric, si, us] = [UnitSystem::Metric, UnitSystem::Si, UnitSystem::Us]
            .map(|system| output.unit(system).symbol);
        let history = if output.has_history() { "yes" } else { "" };
        let name = code(output.name);
        row![name, output.description, metric, si, us, history]
    });
    let findings = Finding::ALL.iter().map(|finding| {
        let health = finding.health() as u8;
        let effect = match health {
            1 => "bad",
            _ => Flag::from(*finding).effect().name(),
        };
        row![code(finding.name()), effect, health, finding.meaning()]
    });
    let faults = Fault::ALL.iter().map(|fault| {
        let name = code(&format!("INPUT_{}", fault.name()));
        row![name, fault.health() as u8, fault.meaning()]
    });
    let limits: Vec<String> = Quantity::ALL
        .iter()
        .map(|quantity| code(quantity.name()))
        .collect();
    let stages = StageKind::ALL.map(|stage| {
        let models = stage.models().into_iter().map(|model| {
            let (name, elements) = (code(model.name), model.elements_text());
            let range = model.range_text();
            row![name, elements, range, model.uncertainty, model.source]
        });
        let header = ["Model", "Elements", "Range", "Uncertainty", "Source"];
        format!("\n### `{}`\n\n{}", stage.name(), table(&header, models))
    });
    let metrics = crate::http::metrics::catalogue()
        .into_iter()
        .map(|(family, labels)| row![code(&family.name()), labels, family.help]);
    let dimensions = UNITS.chunk_by(|a, b| a.dimension == b.dimension);
    let units = dimensions.map(|same| {
        let named = same.iter().filter(|unit| !unit.symbol.is_empty());
        let symbols: Vec<String> = named.map(|unit| code(unit.symbol)).collect();
        row![format!("{:?}", same[0].dimension), symbols.join(" ")]
    });
    format!(
        "# Reference\n\n`wetgas generate reference` writes this page from the tables in the code.\n\n## Outputs\n\n{}\n\
         ## Flags\n\nA `notice` leaves a reading Good. An `out_of_range` flag makes it Uncertain, unless the site sets\n\
         `out_of_range = \"good\"`. Health is the NAMUR NE 107 number; a Bad reading's is always 1.\n\n{}\n\
         An input's flags start with its name, as in `dp_saturated`. They make the reading Uncertain, or Bad when no value stands in.\n\n{}\n\
         A model's limit gives an `out_of_range` flag that ends in `_low` or `_high`, as in `density_ratio_low`.\nThe quantities are {}.\n\n\
         ## Models\n\nUncertainty is expanded, and of the gas flow unless it says otherwise. \"Assumed\" marks our own figure.\n\
         Every dry model also needs pressure_ratio ≥ 0.75.\n{}\n\
         ## Metrics\n\nThe usual `process_` metrics are there too. A Bad meter has no flow series.\n\n{}\n\
         ## Units\n\nCase, spaces and signs such as ° and ³ do not matter. A static pressure is a differential one with `g` or `a`\n\
         after it: `barg`, `psia`, `kPa(a)`. Plain `inH2O` is at 68 °F. Standard volumes are at the site's base conditions.\n\n{}",
        table(
            &["Output", "Meaning", "metric", "si", "us", "History"],
            outputs
        ),
        table(&["Flag", "Effect", "Health", "Meaning"], findings),
        table(&["Flag", "Health", "Meaning"], faults),
        limits.join(", "),
        stages.concat(),
        table(&["Metric", "Labels", "Meaning"], metrics),
        table(&["Quantity", "Units"], units),
    )
}
