use crate::physics::catalogue::StageKind;
use crate::physics::element::ElementKind;
use crate::report::output::{aligned, row};
use anyhow::Result;
use serde_json::{Value, json};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Only the models made for this element
    #[arg(long, value_parser = super::size::element_parser(ElementKind::ALL))]
    element: Option<ElementKind>,
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> Result<()> {
    let all = StageKind::ALL
        .into_iter()
        .flat_map(|stage| stage.models().into_iter().map(move |model| (stage, model)));
    let mut listed = Vec::new();
    for (stage, model) in
        all.filter(|(_, model)| args.element.is_none_or(|element| model.suits(element)))
    {
        let facts = [
            ("elements", model.elements_text()),
            ("range", model.range_text()),
            ("uncertainty", model.uncertainty.to_owned()),
            ("source", model.source.to_owned()),
        ];
        if args.json {
            let mut object = json!({ "stage": stage.name(), "name": model.name });
            facts
                .into_iter()
                .for_each(|(key, text)| object[key] = text.into());
            listed.push(object);
        } else {
            let rows: Vec<_> = facts
                .iter()
                .filter(|(_, text)| !text.is_empty())
                .map(|(key, text)| row![format!("  {key}"), text])
                .collect();
            say!("{} = \"{}\"\n{}", stage.name(), model.name, aligned(&rows))?;
        }
    }
    if args.json {
        say!("{:#}", Value::from(listed))?;
    }
    Ok(())
}
