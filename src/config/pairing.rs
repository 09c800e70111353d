//! Whether a chain's models can work with each other and with the element.

use super::entry::Entry;
use crate::physics::catalogue::StageKind;
use crate::physics::chain::Chain;
use crate::physics::dry::Dry;
use crate::physics::element::{ElementKind, Taps};
use crate::physics::liquid::{DryPlr, Liquid, PlrModel};
use crate::physics::over_reading::OverReading;
use crate::physics::relocation::Relocation;

/// Refuses what cannot work, and warns of what is unwise. Returns whether the chain can work.
pub(super) fn check(table: &Entry, chain: &Chain) -> bool {
    let at = |stage: StageKind| table.get(stage.name()).unwrap_or_else(|| table.clone());
    let refusals = refusals(chain);
    refusals
        .iter()
        .for_each(|(stage, message)| at(*stage).refuse(message));
    warnings(chain)
        .into_iter()
        .for_each(|(stage, message)| at(stage).warn(message));
    refusals.is_empty()
}

fn made_for(chain: &Chain, stage: StageKind) -> String {
    let info = if stage == StageKind::OverReading {
        chain.foreign_model().unwrap_or(chain.info(stage))
    } else {
        chain.info(stage)
    };
    format!(
        "`{}` is meant for another element ({}), and this is a {} meter",
        info.name,
        info.elements_text(),
        chain.element.kind.name()
    )
}

fn refusals(chain: &Chain) -> Vec<(StageKind, String)> {
    let (kind, mut found) = (chain.element.kind, Vec::new());
    let mut refuse_if = |condition: bool, stage, message: &str| {
        found.extend(condition.then(|| (stage, message.to_owned())))
    };
    if kind == ElementKind::DualRestriction {
        let bare = matches!(
            (
                &chain.dry.model,
                &chain.over_reading.model,
                &chain.liquid.model
            ),
            (Dry::Iso5167, OverReading::None, Liquid::None)
        );
        refuse_if(
            !bare,
            StageKind::Dry,
            "a `dual-restriction` element gives both flows by itself: leave `chain` empty",
        );
        return found;
    }
    for stage in [StageKind::Dry, StageKind::Liquid]
        .into_iter()
        .filter(|stage| !chain.info(*stage).suits(kind))
    {
        refuse_if(true, stage, &made_for(chain, stage));
    }
    let wrong_taps = matches!(chain.dry.model, Dry::Aga3) && chain.element.taps != Taps::Flange;
    refuse_if(
        wrong_taps,
        StageKind::Dry,
        "`aga-3` is for flange taps only",
    );
    let needs_loading = chain.over_reading.model.is_mixture() && chain.plr_model().is_some();
    refuse_if(
        needs_loading,
        StageKind::Liquid,
        "a mixture model needs `known` or `well-test` liquid; the PLR models are for wet gas",
    );
    let two_loadings = matches!(chain.over_reading.model, OverReading::Void(_))
        && !matches!(chain.liquid.model, Liquid::None);
    refuse_if(
        two_loadings,
        StageKind::Liquid,
        "`zhang-2005` takes the liquid from the input `void_fraction`: leave `liquid` out",
    );
    let no_baseline = chain.plr_model() == Some(&PlrModel::ConeExpansion)
        && !matches!(chain.third_tap.dry_plr, DryPlr::Measured(_));
    refuse_if(
        no_baseline,
        StageKind::Liquid,
        "`cone-expansion` needs the PLR measured in dry flow, as `dry_plr` in `[meter.third_tap]`",
    );
    found
}

fn warnings(chain: &Chain) -> Vec<(StageKind, String)> {
    let mut found = Vec::new();
    if chain.element.dual.is_some() {
        return found;
    }
    chain.each_limit(&chain.fixed_point(chain.element.geometry(None)), |stage, limit, point| {
        if limit.check(point).is_some() {
            let (value, model) = (limit.quantity.show(point[limit.quantity]), chain.info(stage).name);
            found.push((
                stage,
                format!(
                    "{} is {value}, outside the range of `{model}` ({limit}): every reading will be flagged",
                    limit.quantity.name()
                ),
            ));
        }
    });
    let mut warn_if = |condition: bool, stage, message: &str| {
        found.extend(condition.then(|| (stage, message.to_owned())))
    };
    let (no_model, no_liquid) = (
        matches!(chain.over_reading.model, OverReading::None),
        matches!(chain.liquid.model, Liquid::None),
    );
    let calibrated = matches!(chain.dry.model, Dry::Calibrated(_));
    if chain.foreign_model().is_some() && chain.info(StageKind::Liquid).suits(chain.element.kind) {
        warn_if(
            true,
            StageKind::OverReading,
            &made_for(chain, StageKind::OverReading),
        );
    }
    let uncalibrated_cone = chain.element.kind == ElementKind::Cone && !calibrated;
    warn_if(
        uncalibrated_cone,
        StageKind::Dry,
        "uncalibrated cones scatter by ±8.5 %: use the `calibrated` dry model",
    );
    let replaced = calibrated && chain.over_reading.model.wet_coefficient().is_some();
    warn_if(
        replaced,
        StageKind::Dry,
        "`iso-11583` replaces the calibrated C with its own, which is 1 in dry gas",
    );
    warn_if(
        no_model && !no_liquid,
        StageKind::Liquid,
        "there is a liquid stage but no `over_reading`, so the gas flow is not corrected",
    );
    let idle = no_liquid && !no_model && !matches!(chain.over_reading.model, OverReading::Void(_));
    warn_if(
        idle,
        StageKind::OverReading,
        "there is an `over_reading` but no `liquid` stage, so X is always 0",
    );
    let unused = chain.relocation.model != Relocation::None && chain.plr_model().is_none();
    warn_if(
        unused,
        StageKind::Relocation,
        "`relocation` does not change the flow without a PLR model as the `liquid` stage",
    );
    found
}
