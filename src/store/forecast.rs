//! How much a config will store, for steady wells. `revise/tests/storage.rs` measures the sizes.
//! The small pages of a small site take up to a tenth more.

use super::samples::BYTES_PER_SAMPLE;
use super::session::FEW_METERS;
use super::space::Disk;
use super::steps::KEY_LIFE;
use crate::config::Config;
use crate::meter::spec::MeterSpec;
use crate::physics::input::Input;

const DAY: f64 = 86_400.0;
/// Of a sample that is stored as a step.
const STEP_BYTES: f64 = 57.0;
/// Of a minute with a third tap, and of each further tag.
const MINUTE_BYTES: f64 = 30.0;
const TAG_BYTES: f64 = 5.0;
const RECORD_BYTES: f64 = 260.0;

/// What cuts a store short of its age.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Bound {
    Age,
    MaxSize,
    Disk,
}

pub(crate) struct Retention {
    pub days: f64,
    pub bytes: f64,
    pub bound: Bound,
}

pub(crate) struct Forecast {
    /// `None` where it is turned off.
    pub history: Option<Retention>,
    pub inputs: Option<Retention>,
    pub record_bytes_a_year: f64,
}

fn history_bytes_a_day(config: &Config, spec: &MeterSpec) -> f64 {
    let period = config.history.interval.max(spec.interval).as_secs_f64();
    let saves_writes = config.meters.len() > FEW_METERS;
    let whole = if saves_writes {
        (period * 1e3 / KEY_LIFE as f64).min(1.0)
    } else {
        1.0
    };
    DAY / period * (whole * BYTES_PER_SAMPLE as f64 + (1.0 - whole) * STEP_BYTES)
}

fn input_bytes_a_day(spec: &MeterSpec) -> f64 {
    let usual = [Input::Dp, Input::Ppl, Input::Pressure, Input::Temperature];
    let channels = spec.channels.iter();
    let others =
        channels.filter(|channel| channel.tag().is_some() && !usual.contains(&channel.input));
    DAY / 60.0 * (MINUTE_BYTES + TAG_BYTES * others.count() as f64)
}

/// What the database may grow to: its present size and the free space, less the reserve.
fn room(config: &Config) -> Option<f64> {
    let state_dir = std::path::absolute(&config.site.state_dir).ok()?;
    let disk = state_dir.ancestors().find_map(Disk::at)?;
    let present = state_dir
        .join(super::FILE_NAME)
        .metadata()
        .map_or(0, |file| file.len());
    Some((disk.free + present).saturating_sub(disk.reserve(config.meters.len())) as f64)
}

pub(crate) fn forecast(config: &Config) -> Forecast {
    let (limits, meters) = (&config.history, &config.meters);
    let history_rate: f64 = meters
        .iter()
        .map(|spec| history_bytes_a_day(config, spec))
        .sum();
    let inputs_rate: f64 = meters.iter().map(|spec| input_bytes_a_day(spec)).sum();
    let history_age = if limits.interval.is_zero() {
        0.0
    } else {
        limits.max_age.as_secs_f64() / DAY
    };
    let inputs_age = limits.inputs_max_age.as_secs_f64() / DAY;
    let history_cap = limits.max_bytes as f64;

    // On a full disk, each keeps the same share of its age.
    let (history_full, inputs_full) = (history_age * history_rate, inputs_age * inputs_rate);
    let room = room(config).unwrap_or(f64::INFINITY);
    let beside_capped_history = if inputs_full > 0.0 {
        (room - history_cap) / inputs_full
    } else {
        0.0
    };
    let share = (room / (history_full + inputs_full))
        .max(beside_capped_history)
        .min(1.0);
    let retention = |age: f64, rate: f64, cap: f64| {
        let bytes = (share * age * rate).min(cap);
        let bound = match share {
            _ if bytes == cap => Bound::MaxSize,
            1.0 => Bound::Age,
            _ => Bound::Disk,
        };
        (age > 0.0).then_some(Retention {
            days: bytes / rate,
            bytes,
            bound,
        })
    };
    Forecast {
        history: retention(history_age, history_rate, history_cap),
        inputs: retention(inputs_age, inputs_rate, f64::INFINITY),
        record_bytes_a_year: meters.len() as f64 * 25.0 * 365.0 * RECORD_BYTES,
    }
}
