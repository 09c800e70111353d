//! An hour whose constants and corrections are entered or withdrawn late, held against one that had them in time.

use super::well::{METER, START, Site, Well, config, config_text};
use super::{AVERAGED, NEVER, assert_agrees, miss};
use crate::accounting::{Record, Sum};
use crate::config::Config;
use crate::physics::flags::{Fault, Flag};
use crate::physics::input::Input;
use crate::revise::hour::Recomputed;
use crate::separator_tests::{NewInputs, PastMeters};
use crate::store::inputs;
use crate::time::{HOUR, Time};
use crate::timeline::{Change, Timeline, typed_settings};
use std::path::Path;

/// With these, the wells are Good on their own tags.
const SETTINGS: &str = r#"third_tap = { averaging = "0 s", hold = "0 s" }
    [site]
    out_of_range = "good""#;

fn with_constant(file: &Config, input: Input, value: &str) -> Config {
    with_change(file, &format!("inputs.{}", input.name()), value)
}

fn with_change(file: &Config, key: &str, value: &str) -> Config {
    let mut timeline = Timeline::of_file(file.meters[0].clone());
    timeline.add([Change {
        span: Time::ALWAYS,
        settings: typed_settings([(key, value)], Path::new("")).unwrap(),
        is_backdated: false,
    }]);
    let mut config = file.clone();
    config.meters[0] = timeline.spec_at(START).unwrap();
    config
}

/// With these settings, whatever the site ran on.
fn recalculated(site: &Site, config: &Config) -> Record {
    let (connection, original) = (site.connection(), site.hours().remove(0).original);
    let timeline = Timeline::of_file(config.meters[0].clone());
    let new_inputs = NewInputs::default();
    let mut meters = PastMeters::read(&connection, METER, &timeline, START, &new_inputs).unwrap();
    let mut recomputed = Recomputed::new(&original);
    for minute in inputs::minutes(&connection, METER, &(START..START + HOUR)).unwrap() {
        recomputed.take(&minute, &mut meters);
    }
    recomputed.whole().unwrap()
}

#[test]
fn a_withdrawn_constant_leaves_the_quality_that_the_tags_gave() {
    let file = config(60.0, SETTINGS, 1);
    for (well, input, value) in [
        (Well::Steady, Input::Temperature, "31 degC"),
        (Well::Steady, Input::Dp, "45 kPa"),
        (Well::Steady, Input::Ppl, "20 kPa"),
        (Well::Plunger, Input::Pressure, "38 barg"),
        (Well::Faulty, Input::Temperature, "31 degC"),
        // The tap itself fails for 40 s in every five minutes.
        (Well::Faulty, Input::Ppl, "33 kPa"),
    ] {
        let (case, constant) = ((well, input), with_constant(&file, input, value));
        let on_tags = Site::run(file.clone(), well, 1, NEVER, |_| ());
        let truth = on_tags.hours().remove(0).original;
        assert!(truth[Sum::UncertainTime] < 1800.0, "{case:?}");
        let site = Site::run(constant.clone(), well, 1, NEVER, |_| ());
        let original = site.hours().remove(0).original;
        let flag = Flag::Input(input, Fault::Substituted);

        let kept = recalculated(&site, &constant);
        // The scatter of a PLR that has a constant in it is not stored.
        assert!(miss(&kept, &original, Sum::GasMass) < 5e-3, "{case:?}");
        assert!(kept[Sum::UncertainTime] > original[Sum::MeasuredTime] - 0.1);
        assert!(kept.sums.flags.contains(flag), "{case:?}");

        let withdrawn = recalculated(&site, &file);
        assert_agrees(&withdrawn, &truth, case);
        let uncertain = [&withdrawn, &truth].map(|hour| hour[Sum::UncertainTime]);
        assert!(
            (uncertain[0] - uncertain[1]).abs() < 36.0,
            "{case:?}: {uncertain:?}"
        );
        assert!(!withdrawn.sums.flags.contains(flag), "{case:?}");
    }
}

#[test]
fn a_fault_that_a_constant_hid_is_uncertain_once_that_is_withdrawn() {
    // The gauge is saturated: the pressure is about 41.7 barg.
    let saturated = |config: Config| {
        let mut spec = (*config.meters[0]).clone();
        let mut channels = spec.channels.iter_mut();
        let pressure = channels.find(|it| it.input == Input::Pressure).unwrap();
        pressure.range = Some((1e5, 42.3e5));
        Config {
            meters: vec![spec.into()],
            ..config
        }
    };
    let file = config(60.0, SETTINGS, 1);
    let constant = saturated(with_constant(&file, Input::Pressure, "43 barg"));
    let site = Site::run(constant, Well::Steady, 1, NEVER, |_| ());
    let withdrawn = recalculated(&site, &file);
    assert!(withdrawn[Sum::UncertainTime] > 3599.0);
}

/// Of a change that is entered late, and of one that is withdrawn late: the larger miss in gas.
fn worst_miss(file: &Config, well: Well, key: &str, value: &str) -> f64 {
    let corrected = with_change(file, key, value);
    let run = |config: &Config| Site::run(config.clone(), well, 1, NEVER, |_| ());
    let (plain_site, corrected_site) = (run(file), run(&corrected));
    let miss_of = |late: Record, in_time: &Site| {
        let truth = in_time.hours().remove(0).original;
        assert!(
            miss(&late, &truth, Sum::LiquidMass) < 1e-2,
            "{well:?} {key}"
        );
        miss(&late, &truth, Sum::GasMass)
    };
    let entered = miss_of(recalculated(&plain_site, &corrected), &corrected_site);
    entered.max(miss_of(recalculated(&corrected_site, file), &plain_site))
}

#[test]
fn a_late_offset_moves_the_averaged_plr_of_a_swinging_well_as_it_would_have_live() {
    let file = config(60.0, AVERAGED, 1);
    for period in [44, 120, 300] {
        let well = Well::Swinging { period };
        // Each moves the gas by about 3 %. A minute does not keep the order of its scans, which costs the rest.
        assert!(worst_miss(&file, well, "inputs.dp.offset", "0.4 kPa") < 1.2e-3);
        assert!(worst_miss(&file, well, "inputs.ppl.offset", "0.2 kPa") < 1.2e-3);
    }
}

#[test]
fn a_late_gain_reaches_only_the_scans_of_its_own_transmitter() {
    let stack = r#"[{ unit = "kPa", range = [0, 35] }, { unit = "kPa", range = [0, 250] }]"#;
    let text = config_text(60.0, "", 1).replace(r#"{ unit = "kPa", range = [0, 250] }"#, stack);
    let file = Config::parse(&text, "wetgas.toml".as_ref()).unwrap();
    let well = Well::Swinging { period: 44 };
    assert!(worst_miss(&file, well, "inputs.dp.2.gain", "0.985") < 5e-4);
}

#[test]
fn flow_that_an_offset_lifts_over_the_cut_off_is_counted_as_uncertain() {
    let file = config(60.0, SETTINGS, 1);
    let site = Site::run(file.clone(), Well::Plunger, 1, NEVER, |_| ());
    let original = site.hours().remove(0).original;
    let revised = recalculated(&site, &with_change(&file, "inputs.dp.offset", "0.9 kPa"));
    // The well is open for 7 minutes in 17, which is 28 of this hour.
    let shut_in = 32.0 * 60.0;
    assert!(revised[Sum::UncertainTime] >= shut_in - 1.0);
    assert!(revised[Sum::GapTime] < 1.0);
    assert!(revised[Sum::ApparentMass] > 1.1 * original[Sum::ApparentMass]);
}
