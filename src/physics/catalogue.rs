//! What is known about each model. The config, `wetgas models`, the flags and the docs all read it.

use super::element::ElementKind;
use super::range::Limit;
use super::{dry, dual_restriction, liquid, over_reading, relocation};

/// A step of the correction chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StageKind {
    /// The flow that the DP would mean in dry gas.
    Dry,
    /// The factor by which liquid makes that too high.
    OverReading,
    /// The liquid loading X.
    Liquid,
    /// The pressure loss as it would be 6 D downstream.
    Relocation,
}

impl StageKind {
    /// In the config's order.
    pub const ALL: [StageKind; 4] = [
        StageKind::Dry,
        StageKind::OverReading,
        StageKind::Liquid,
        StageKind::Relocation,
    ];

    /// Its key in `[meter.chain]`.
    pub fn name(self) -> &'static str {
        ["dry", "over_reading", "liquid", "relocation"][self as usize]
    }

    /// Every model of this stage.
    pub fn models(self) -> Vec<&'static ModelInfo> {
        match self {
            StageKind::Dry => dry::CATALOGUE
                .iter()
                .copied()
                .chain([&dual_restriction::INFO])
                .collect(),
            StageKind::OverReading => over_reading::catalogue(),
            StageKind::Liquid => liquid::CATALOGUE.to_vec(),
            StageKind::Relocation => relocation::CATALOGUE.to_vec(),
        }
    }
}

/// A model's name, elements, range, uncertainty and source.
#[derive(Debug)]
#[non_exhaustive]
pub struct ModelInfo {
    /// As the config writes it.
    pub name: &'static str,
    /// Empty for any element.
    pub elements: &'static [ElementKind],
    /// Outside these a reading is flagged.
    pub limits: &'static [Limit],
    /// The part of the range that is no simple limit.
    pub note: &'static str,
    /// The expanded uncertainty, in words. "Assumed" marks a figure that the source does not state.
    pub uncertainty: &'static str,
    /// Who published it.
    pub source: &'static str,
}

impl ModelInfo {
    pub(super) const NONE: ModelInfo = ModelInfo {
        name: "none",
        elements: &[],
        limits: &[],
        note: "",
        uncertainty: "",
        source: "",
    };

    /// Whether it was made for this element.
    pub fn suits(&self, element: ElementKind) -> bool {
        self.elements.is_empty() || self.elements.contains(&element)
    }

    /// Its elements, for people to read.
    pub fn elements_text(&self) -> String {
        let names: Vec<_> = self.elements.iter().map(|element| element.name()).collect();
        if names.is_empty() {
            "any".to_owned()
        } else {
            names.join(", ")
        }
    }

    /// Its limits and its note, for people to read.
    pub fn range_text(&self) -> String {
        let note = (!self.note.is_empty()).then(|| self.note.to_owned());
        self.limits
            .iter()
            .map(Limit::to_string)
            .chain(note)
            .collect::<Vec<_>>()
            .join("; ")
    }
}
