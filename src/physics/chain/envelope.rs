//! The limits that apply to a chain.

use super::Chain;
use crate::physics::catalogue::{ModelInfo, StageKind};
use crate::physics::dry::{Dry, EXPANSIBILITY_LIMIT};
use crate::physics::element::{ElementKind, Geometry};
use crate::physics::flags::{Finding, Flags};
use crate::physics::liquid::PlrModel;
use crate::physics::over_reading::OverReading;
use crate::physics::range::{Limit, OperatingPoint, Quantity};
use crate::physics::relocation::{Relocation, STANDARD_TAP};

impl Chain {
    /// The catalogue's entry for the model of a stage.
    pub fn info(&self, stage: StageKind) -> &'static ModelInfo {
        match stage {
            StageKind::Dry => self.dry.model.info(self.element.kind),
            StageKind::OverReading => self.over_reading.model.info(),
            StageKind::Liquid => self.liquid.model.info(),
            StageKind::Relocation => self.relocation.model.info(),
        }
    }

    /// The quantities that the hardware settles before any gas flows.
    pub fn fixed_point(&self, geometry: Geometry) -> OperatingPoint {
        let mut point = OperatingPoint::default();
        point[Quantity::Beta] = geometry.beta;
        point[Quantity::PipeDiameter] = geometry.pipe_diameter;
        point[Quantity::Bore] = geometry.beta * geometry.pipe_diameter;
        point[Quantity::TapDistance] = self.third_tap.distance;
        point[Quantity::Fittings] = self.third_tap.fittings;
        point
    }

    /// Visits each limit with its stage, and the point as that stage sees it.
    pub fn each_limit(
        &self,
        point: &OperatingPoint,
        mut visit: impl FnMut(StageKind, &Limit, &OperatingPoint),
    ) {
        let mut visit_all = |stage, limits: &[Limit], point: &OperatingPoint| {
            limits.iter().for_each(|limit| visit(stage, limit, point))
        };
        if let Some(device) = &self.element.dual {
            return visit_all(StageKind::Dry, &device.limits, point);
        }
        visit_all(StageKind::Dry, &[EXPANSIBILITY_LIMIT], point);
        if self.over_reading.model.wet_coefficient().is_none() {
            visit_all(StageKind::Dry, self.info(StageKind::Dry).limits, point);
            visit_all(StageKind::Dry, &self.dry.limits, point);
            if let Dry::Calibrated(table) = &self.dry.model
                && let Some((low, high)) = table.span()
            {
                visit_all(
                    StageKind::Dry,
                    &[Limit::between(Quantity::Reynolds, low, high)],
                    point,
                );
            }
        }

        self.over_reading.model.each_part(&mut |part| {
            visit_all(StageKind::OverReading, part.info().limits, point);
            if let OverReading::Rational(curves) = part {
                for (low, high) in curves.iter().filter_map(|curve| curve.span()) {
                    visit_all(
                        StageKind::OverReading,
                        &[Limit::between(Quantity::DensityRatio, low, high)],
                        point,
                    );
                }
            }
        });
        visit_all(StageKind::OverReading, &self.over_reading.limits, point);

        let relocates = self.relocation.model != Relocation::None && self.plr_model().is_some();
        let mut relocated = *point;
        if relocates {
            relocated[Quantity::TapDistance] = STANDARD_TAP;
        }
        visit_all(
            StageKind::Liquid,
            self.info(StageKind::Liquid).limits,
            &relocated,
        );
        visit_all(StageKind::Liquid, &self.liquid.limits, &relocated);
        // Separator tests calibrate a relocation at whatever distance it is.
        if relocates && !self.liquid.model.is_learned() {
            // A relocation fitted to the site states its own distance and fittings.
            let fitted = |limit: &&Limit| {
                self.relocation
                    .limits
                    .iter()
                    .any(|own| own.quantity == limit.quantity)
            };
            for limit in self
                .info(StageKind::Relocation)
                .limits
                .iter()
                .filter(|limit| !fitted(limit))
            {
                visit_all(StageKind::Relocation, &[*limit], point);
            }
            visit_all(StageKind::Relocation, &self.relocation.limits, point);
        }
    }

    /// The first model of the chain that was made for another element.
    pub fn foreign_model(&self) -> Option<&'static ModelInfo> {
        let foreign = |info: &'static ModelInfo| (!info.suits(self.element.kind)).then_some(info);
        let mut found = foreign(self.liquid.model.info());
        self.over_reading
            .model
            .each_part(&mut |part| found = found.or(foreign(part.info())));
        found
    }

    pub(super) fn range_flags(&self, point: &OperatingPoint) -> Flags {
        let mut flags = Flags::default();
        self.each_limit(point, |_, limit, point| {
            limit
                .check(point)
                .into_iter()
                .for_each(|flag| flags.raise(flag))
        });
        flags.raise_if(self.foreign_model().is_some(), Finding::WrongElement);

        let one_liquid = self.over_reading.model.wet_coefficient().is_some()
            || self.plr_model() == Some(&PlrModel::IsoVenturi);
        let water = point[Quantity::WaterLiquidRatio];
        flags.raise_if(
            one_liquid && water > 0.0 && water < 1.0,
            Finding::MixedLiquid,
        );

        let uncorrected = matches!(self.over_reading.model, OverReading::None)
            && self.element.kind != ElementKind::DualRestriction;
        flags.raise_if(
            uncorrected && point[Quantity::LockhartMartinelli] > 0.0,
            Finding::UncorrectedLiquid,
        );
        flags
    }
}
