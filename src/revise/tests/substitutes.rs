//! An hour that ran on a constant, held against the same hour run on its tags.

use super::well::{METER, START, Site, Well, config};
use super::{NEVER, assert_agrees, miss};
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
    let key = format!("inputs.{}", input.name());
    let mut timeline = Timeline::of_file(file.meters[0].clone());
    timeline.add([Change {
        span: Time::ALWAYS,
        settings: typed_settings([(key.as_str(), value)], Path::new("")).unwrap(),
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
