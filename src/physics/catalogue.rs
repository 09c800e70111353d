//! What is known about each model. The config, `wetgas models`, the flags and the docs all read it.

pub use super::model_info::ModelInfo;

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
