//! A meter as configured.

use super::channel::{Channel, Feed, Role};
use super::overrides::WellTest;
use crate::physics::analysis::AnalysisForm;
use crate::physics::chain::Chain;
use crate::physics::element::{ElementKind, Taps};
use crate::physics::gas::GasModel;
use crate::physics::heating::Reference;
use crate::physics::input::{Conditions, Input};
use crate::physics::liquid::Liquid;
use crate::physics::uncertainty::Tolerances;
use crate::units::{Dimension, Unit};
use sha2::{Digest, Sha256};
use std::time::Duration;

/// What all the meters of a site share.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Basis {
    /// Added to gauge pressures, Pa.
    pub atmosphere: f64,
    /// Of standard volumes, Pa.
    pub base_pressure: f64,
    /// Of standard volumes, K.
    pub base_temperature: f64,
    /// Publish a reading outside a model's range as Good, with its flag.
    pub out_of_range_is_good: bool,
    /// Of heating values, K.
    pub(crate) combustion_temperature: f64,
}

impl Basis {
    /// A unit of standard or normal volume flow, scaled to these base conditions.
    /// Normal volumes are converted as an ideal gas's, which is within 0.1 %.
    pub(crate) fn standard_flow_unit(&self, text: &str) -> Option<Unit> {
        Unit::find(text, Dimension::StandardFlow).or_else(|| {
            let mut unit = Unit::find(text, Dimension::NormalFlow)?;
            unit.scale *= (self.base_temperature / 273.15) * (101_325.0 / self.base_pressure);
            unit.dimension = Dimension::StandardFlow;
            Some(unit)
        })
    }

    pub(crate) fn heating_reference(&self) -> Reference {
        Reference {
            combustion_temperature: self.combustion_temperature,
            base_pressure: self.base_pressure,
            base_temperature: self.base_temperature,
        }
    }
}

impl Default for Basis {
    fn default() -> Self {
        Basis {
            atmosphere: 101_325.0,
            base_pressure: 101_325.0,
            base_temperature: 288.15,
            out_of_range_is_good: false,
            combustion_temperature: 288.15,
        }
    }
}

/// How the third tap's signal is averaged and checked, and what happens when it fails.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TapPolicy {
    /// The window of the PLR's mean.
    pub averaging: Duration,
    /// How long the last X stands in.
    pub hold: Duration,
    /// The X that stands in after that.
    pub fallback: Option<f64>,
    /// The share of `dp` by which `ppl` plus `recovered_dp` may miss it.
    pub sum_tolerance: f64,
}

impl Default for TapPolicy {
    fn default() -> Self {
        TapPolicy {
            averaging: Duration::ZERO,
            hold: Duration::ZERO,
            fallback: None,
            sum_tolerance: 0.02,
        }
    }
}

/// How separator tests are used.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TestPolicy {
    /// `learned` is Good while the gas flow's uncertainty is within this fraction.
    pub uncertainty_limit: f64,
    /// The condensate's volume as tests report it, over its volume at the meter.
    pub shrinkage: Option<f64>,
}

impl Default for TestPolicy {
    fn default() -> Self {
        TestPolicy {
            uncertainty_limit: 0.05,
            shrinkage: None,
        }
    }
}

/// One `[[meter]]`, validated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MeterSpec {
    /// Unique in its config.
    pub name: String,
    /// The user's own words.
    pub description: String,
    /// Between two live calculations.
    pub interval: Duration,
    /// The site's atmosphere and base conditions.
    pub basis: Basis,
    /// The config file's atmosphere at the time, where a dated change has put another into `basis`.
    pub(crate) file_atmosphere: f64,
    /// The element and its models.
    pub chain: Chain,
    /// `None` when the gas's properties are inputs.
    pub gas: Option<GasModel>,
    pub(crate) analysis: AnalysisForm,
    /// Those of one input are together, the lowest range first.
    pub channels: Vec<Channel>,
    /// Under this DP the flow is zero, Pa.
    pub low_flow_cutoff: f64,
    /// Under this DP the reading is Uncertain, Pa.
    pub minimum_dp: f64,
    /// The top of the flow outputs' display range, kg/s.
    pub full_scale: Option<f64>,
    /// How the third tap is read.
    pub tap: TapPolicy,
    /// The test written in the config.
    pub well_test: Option<WellTest>,
    /// An older test is flagged as stale.
    pub well_test_max_age: Duration,
    /// Those of the hardware; the transmitters' are filled in for each reading.
    pub tolerances: Tolerances,
    /// Of the equation of state and its composition.
    pub gas_model_tolerance: Option<f64>,
    /// Every setting as sorted `key = value` lines, for the audit log.
    pub settings: String,
    /// No reading is Good with more than this fraction of uncertainty in its gas flow.
    pub(crate) max_uncertainty: f64,
    /// Its earlier names, whose past it keeps.
    pub(crate) formerly: Vec<String>,
    pub(crate) testing: TestPolicy,
    /// `water_liquid_ratio` was not given, and is 0 only because a model needs a value.
    pub(crate) assumes_no_water: bool,
}

/// Which of the configured inputs a meter reads, and which it lacks.
#[derive(Debug, Default)]
pub struct Demand {
    /// Configured, and needed.
    pub used: Vec<Input>,
    /// Needed, and not configured.
    pub missing: Vec<Input>,
}

impl MeterSpec {
    /// Names its settings: the start of their SHA-256.
    pub(crate) fn config_id(&self) -> String {
        let digest = Sha256::digest(&self.settings);
        let bytes = digest[..6].iter();
        bytes.map(|byte| format!("{byte:02x}")).collect()
    }

    /// Whether the two differ at most in what is only shown.
    pub(crate) fn calculates_like(&self, other: &MeterSpec) -> bool {
        let counts =
            |line: &&str| !line.starts_with("description = ") && !line.starts_with("full_scale = ");
        let [ours, theirs] = [self, other].map(|spec| spec.settings.lines().filter(counts));
        ours.eq(theirs)
            && self
                .place_of_each(other)
                .eq((0..self.channels.len()).map(Some))
    }

    /// The place of its channel for the same input, and the same part of that.
    pub(crate) fn place_of(&self, channel: &Channel) -> Option<usize> {
        let is_same = |own: &Channel| own.input == channel.input && own.part == channel.part;
        self.channels.iter().position(is_same)
    }

    /// The same for each of another spec's channels.
    pub(crate) fn place_of_each(&self, other: &MeterSpec) -> impl Iterator<Item = Option<usize>> {
        other.channels.iter().map(|channel| self.place_of(channel))
    }

    /// Reads each tag from the source that another spec reads its input from, since sources may be renamed.
    pub(crate) fn take_sources(&mut self, other: &MeterSpec) {
        for channel in &mut self.channels {
            let same = other.channels.iter().filter(|it| it.input == channel.input);
            let same = same.min_by_key(|it| it.part != channel.part);
            let tag = same.and_then(Channel::tag);
            let source = tag.or_else(|| other.channels.iter().find_map(Channel::tag));
            if let Feed::Tag(tag) = &mut channel.feed {
                tag.source = source.and_then(|tag| tag.source.clone());
            }
        }
    }

    /// Whether the two have the same settings and the same sources. A source may be renamed with no setting changed.
    pub(crate) fn has_same_settings_and_sources(&self, other: &MeterSpec) -> bool {
        let source = |channel: &Channel| channel.tag()?.source.clone();
        self.settings == other.settings
            && self
                .channels
                .iter()
                .map(source)
                .eq(other.channels.iter().map(source))
    }

    /// Its name, and then its former ones.
    pub(crate) fn names(&self) -> impl Iterator<Item = &String> {
        [&self.name].into_iter().chain(&self.formerly)
    }

    /// Whether this is its name, or a former one.
    pub(crate) fn answers_to(&self, name: &str) -> bool {
        self.name == name || self.formerly.iter().any(|former| former == name)
    }

    /// Whether the input is configured, as a tag or a constant.
    pub fn has(&self, input: Input) -> bool {
        self.channels.iter().any(|channel| channel.input == input)
    }

    pub(crate) fn has_tag(&self, input: Input) -> bool {
        self.channels
            .iter()
            .any(|channel| channel.input == input && channel.tag().is_some())
    }

    /// Whether a channel only checks the chain's liquid, so that the meter runs without it.
    pub(crate) fn is_optional(&self, channel: &Channel) -> bool {
        let states_liquid = self.chain.is_wet() && self.chain.plr_model().is_none();
        channel.role == Role::Unused || (channel.role == Role::ThirdTap && states_liquid)
    }

    /// How far the primary DP's transmitter may read at no flow, in Pa.
    pub(crate) fn zero_error(&self) -> f64 {
        let lowest = self
            .channels
            .iter()
            .find(|channel| channel.input == Input::Dp);
        lowest.map_or(0.0, Channel::zero_error)
    }

    pub(crate) fn flows_at(&self, dp: f64) -> bool {
        dp >= self.low_flow_cutoff && dp > 0.0
    }

    /// Whether its liquid comes from separator tests.
    pub(crate) fn uses_tests(&self) -> bool {
        let liquid = &self.chain.liquid.model;
        liquid.is_learned() || matches!(liquid, Liquid::WellTest)
    }

    /// Water's share of the liquid's mass: a tag's, else the tests', else a constant.
    pub(super) fn water_cut(&self, at: &Conditions, tested: Option<f64>) -> Option<f64> {
        let given = at
            .get(Input::WaterLiquidRatio)
            .filter(|_| !self.assumes_no_water);
        if tested.is_some() && self.has_tag(Input::WaterLiquidRatio) {
            given.or(tested)
        } else {
            tested.or(given)
        }
    }

    /// Whether a config key is in a table that [`Self::hardware`] is made from.
    pub(crate) fn is_hardware_key(key: &str) -> bool {
        matches!(key.split('.').next(), Some("element" | "third_tap"))
    }

    /// The element and the third tap in words. What a test showed holds only while they are the same.
    pub(crate) fn hardware(&self) -> String {
        let (element, tap) = (&self.chain.element, &self.chain.third_tap);
        let mut words = format!(
            "{}, pipe {:.2} mm, restriction {:.2} mm",
            element.kind.name(),
            element.pipe_diameter * 1e3,
            element.restriction * 1e3
        );
        for (name, taps) in Taps::NAMED {
            if element.kind == ElementKind::Orifice && *taps == element.taps {
                words += &format!(", {name} taps");
            }
        }
        if element.drain_hole > 0.0 {
            words += &format!(", drain hole {:.2} mm", element.drain_hole * 1e3);
        }
        words + &format!(", third tap at {:.1} D", tap.distance)
    }

    /// A live reading stands for this long at most. After that it is Bad, and the time is a gap.
    pub fn longest_step(&self) -> Duration {
        (5 * self.interval).max(Duration::from_secs(10))
    }

    /// The source of its first tag, which is the DP unless that is a constant.
    pub fn source(&self) -> &str {
        self.channels
            .iter()
            .find_map(|channel| channel.tag()?.source.as_deref())
            .unwrap_or_default()
    }

    /// Whether a reading can depend on earlier ones.
    pub fn remembers(&self) -> bool {
        let timed = |channel: &Channel| {
            channel
                .tag()
                .is_some_and(|tag| !tag.hold.is_zero() || tag.frozen_after.is_some())
        };
        let stacked =
            |channel: &Channel| channel.part.is_some() && channel.input != Input::Composition;
        let TapPolicy {
            averaging,
            hold,
            fallback,
            ..
        } = self.tap;
        !averaging.is_zero()
            || !hold.is_zero()
            || fallback.is_some()
            || self
                .channels
                .iter()
                .any(|channel| timed(channel) || stacked(channel) || channel.role == Role::ThirdTap)
    }

    /// Whether the gas's density at base conditions is known.
    pub fn has_standard_flow(&self) -> bool {
        self.gas.is_some() || self.has(Input::StandardDensity)
    }

    /// Follows a chain's needs through the gas model and the liquid mix, down to inputs.
    pub fn demand(&self, chain: &Chain) -> Demand {
        use Input::*;
        let mut wanted = chain.needs();
        if let Liquid::WellTest | Liquid::Learned = chain.liquid.model {
            wanted.retain(|input| Some(*input) != chain.liquid.model.loading_input());
        }
        if self.has_standard_flow() {
            wanted.push(StandardDensity);
        }
        if self.has(HeatingValue) {
            wanted.extend([HeatingValue, StandardDensity]);
        }
        if self.has(WaterLiquidRatio) && chain.over_reading.model.uses_water_ratio() {
            wanted.push(WaterLiquidRatio);
        }
        let real_gas = matches!(self.gas, Some(GasModel::Detail | GasModel::Gerg2008));
        let mut demand = Demand::default();
        while let Some(input) = wanted.pop() {
            match input {
                _ if demand.used.contains(&input) || demand.missing.contains(&input) => {}
                _ if self.has(input) => demand.used.push(input),
                GasDensity | GasViscosity | StandardDensity if self.gas.is_some() => {
                    wanted.extend((input != StandardDensity).then_some(Temperature));
                    wanted.extend(real_gas.then_some(Composition));
                }
                GasViscosity if self.has(Temperature) => wanted.push(Temperature),
                IsentropicExponent if real_gas => wanted.extend([Temperature, Composition]),
                IsentropicExponent if matches!(self.gas, Some(GasModel::Gross(_))) => {
                    wanted.push(Temperature)
                }
                LiquidDensity if self.has(WaterDensity) || self.has(CondensateDensity) => {
                    wanted.extend([WaterDensity, CondensateDensity, WaterLiquidRatio]);
                }
                _ => demand.missing.push(input),
            }
        }
        if chain.plr_model().is_some() && !self.has(Ppl) && !self.has(RecoveredDp) {
            demand.missing.push(Ppl);
        }
        demand.missing.sort();
        demand
    }
}
