//! Whether a chain's models can work with each other and with the element.

use super::entry::Entry;
use crate::physics::catalogue::{ModelInfo, StageKind};
use crate::physics::chain::Chain;
use crate::physics::dry::Dry;
use crate::physics::element::{ElementKind, Taps};
use crate::physics::liquid::{DryPlr, Liquid, PlrModel};
use crate::physics::over_reading::OverReading;
use crate::physics::relocation::Relocation;

/// Reports each finding at its stage's line.
struct Checker<'a> {
    table: &'a Entry<'a>,
    can_work: bool,
}

impl<'a> Checker<'a> {
    fn entry(&self, stage: StageKind) -> Entry<'a> {
        self.table.get(stage.name()).unwrap_or(self.table.clone())
    }

    fn refuse(&mut self, stage: StageKind, message: &str) {
        self.entry(stage).refuse(message);
        self.can_work = false;
    }

    fn warn(&self, stage: StageKind, message: &str) {
        self.entry(stage).warn(message);
    }
}

/// Refuses what cannot work, and warns of what is unwise. Returns whether the chain can work.
pub(super) fn check(table: &Entry, chain: &Chain) -> bool {
    let mut checker = Checker {
        table,
        can_work: true,
    };
    if chain.element.kind != ElementKind::DualRestriction {
        errors(chain, &mut checker);
        warnings(chain, &checker);
    } else if !matches!(chain.dry.model, Dry::Iso5167)
        || !matches!(chain.over_reading.model, OverReading::None)
        || !matches!(chain.liquid.model, Liquid::None)
    {
        let message =
            "a `dual-restriction` element gives both flows by itself: leave `chain` empty";
        checker.refuse(StageKind::Dry, message);
    }
    checker.can_work
}

fn wrong_element_message(chain: &Chain, info: &ModelInfo) -> String {
    let (model, elements) = (info.name, info.elements_text());
    let kind = chain.element.kind.name();
    format!("`{model}` is meant for another element ({elements}), and this is a {kind} meter")
}

fn errors(chain: &Chain, checker: &mut Checker) {
    for stage in [StageKind::Dry, StageKind::Liquid] {
        if !chain.info(stage).suits(chain.element.kind) {
            checker.refuse(stage, &wrong_element_message(chain, chain.info(stage)));
        }
    }
    if matches!(chain.dry.model, Dry::Aga3) && chain.element.taps != Taps::Flange {
        checker.refuse(StageKind::Dry, "`aga-3` is for flange taps only");
    }
    let mut refuse_liquid = |message| checker.refuse(StageKind::Liquid, message);
    if chain.over_reading.model.is_mixture() && chain.plr_model().is_some() {
        refuse_liquid(
            "a mixture model needs `known` or `well-test` liquid; the PLR models are for wet gas",
        );
    }
    let by_void = matches!(chain.over_reading.model, OverReading::Void(_));
    if by_void && !matches!(chain.liquid.model, Liquid::None) {
        refuse_liquid(
            "`zhang-2005` takes the liquid from the input `void_fraction`: leave `liquid` out",
        );
    }
    let is_measured = matches!(chain.third_tap.dry_plr, DryPlr::Measured(_));
    if chain.plr_model() == Some(&PlrModel::ConeExpansion) && !is_measured {
        refuse_liquid(
            "`cone-expansion` needs the PLR measured in dry flow, as `dry_plr` in `[meter.third_tap]`",
        );
    }
}

fn warnings(chain: &Chain, checker: &Checker) {
    let fixed = chain.fixed_point(chain.element.geometry(None));
    chain.each_limit(&fixed, |stage, limit, point| {
        if limit.check(point).is_some() {
            let (name, model) = (limit.quantity.name(), chain.info(stage).name);
            let value = limit.quantity.show(point[limit.quantity]);
            let message = format!("{name} is {value}, outside the range of `{model}` ({limit}): every reading will be flagged");
            checker.warn(stage, &message);
        }
    });
    if let Some(model) = chain.foreign_model()
        && chain.info(StageKind::Liquid).suits(chain.element.kind)
    {
        checker.warn(StageKind::OverReading, &wrong_element_message(chain, model));
    }
    let is_calibrated = matches!(chain.dry.model, Dry::Calibrated(_));
    if chain.element.kind == ElementKind::Cone && !is_calibrated {
        let message = "uncalibrated cones scatter by ±8.5 %: use the `calibrated` dry model";
        checker.warn(StageKind::Dry, message);
    }
    if is_calibrated && chain.over_reading.model.wet_coefficient().is_some() {
        let message = "`iso-11583` replaces the calibrated C with its own, which is 1 in dry gas";
        checker.warn(StageKind::Dry, message);
    }
    match (&chain.over_reading.model, &chain.liquid.model) {
        (OverReading::None | OverReading::Void(_), Liquid::None) => {}
        (OverReading::None, _) => checker.warn(
            StageKind::Liquid,
            "there is a liquid stage but no `over_reading`, so the gas flow is not corrected",
        ),
        (_, Liquid::None) => checker.warn(
            StageKind::OverReading,
            "there is an `over_reading` but no `liquid` stage, so X is always 0",
        ),
        _ => {}
    }
    if chain.relocation.model != Relocation::None && chain.plr_model().is_none() {
        let message =
            "`relocation` does not change the flow without a PLR model as the `liquid` stage";
        checker.warn(StageKind::Relocation, message);
    }
}
