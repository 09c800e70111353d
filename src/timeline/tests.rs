use super::*;
use crate::config::Config;
use crate::physics::input::Input;
use crate::time::DAY;

const FILE: &str = r#"[[meter]]
    name = "W"
    element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "50 mm" }
    gas = { model = "gerg-2008", composition = { methane = 95, ethane = 5 } }
    chain = { over_reading = "steven-2011", liquid = { model = "well-test", max_age = "9 d" } }
    inputs.dp = { unit = "kPa", range = [0, 250] }
    inputs.pressure = { unit = "barg" }
    inputs.temperature = { unit = "degC" }
    inputs.liquid_density = "800 kg/m3"
"#;

fn day(number: i64) -> Time {
    Time::EPOCH + DAY.times(number)
}

fn spec(text: &str) -> Arc<MeterSpec> {
    Config::parse(text, "wetgas.toml".as_ref())
        .unwrap()
        .meters
        .remove(0)
}

/// Each file with the day on which it was taken up. The last is the present one.
fn timeline(files: &[(i64, String)]) -> Timeline {
    let version = |(since, text): &(i64, String)| Version {
        since: day(*since),
        settings: Some(MeterSettings::of(&spec(text).settings)),
    };
    let file = spec(&files[files.len() - 1].1);
    Timeline::new(
        file,
        files.iter().map(version).collect(),
        Vec::new(),
        day(100),
    )
}

fn typed(text: &str) -> Result<Vec<Setting>, String> {
    typed_settings(
        text.split(';').map(|pair| pair.split_once('=').unwrap()),
        "".as_ref(),
    )
}

fn change(from: i64, to: Option<i64>, text: &str) -> Change {
    Change {
        span: day(from)..to.map_or(Time::MAX, day),
        settings: typed(text).unwrap(),
        is_backdated: false,
    }
}

fn bores(timeline: &Timeline, days: &[i64]) -> Vec<f64> {
    let bore = |number: &i64| {
        timeline
            .spec_at(day(*number))
            .unwrap()
            .chain
            .element
            .restriction
    };
    days.iter()
        .map(|number| (bore(number) * 1e3).round())
        .collect()
}

#[test]
fn the_latest_change_of_a_key_holds_and_the_file_counts_only_where_it_was_edited() {
    let mut timeline = timeline(&[
        (10, FILE.to_owned()),
        (30, FILE.replace("800", "750")),
        (50, FILE.replace("800", "750").replace("50 mm", "65 mm")),
    ]);
    timeline.add([
        change(40, Some(45), "element.bore=60 mm"),
        change(20, None, "element.bore=55 mm"),
        change(5, Some(6), "element.bore=45 mm"),
    ]);
    let days = [0, 5, 6, 19, 20, 35, 40, 45, 50];
    assert_eq!(
        bores(&timeline, &days),
        [50., 45., 50., 50., 55., 55., 60., 55., 65.]
    );
    assert_eq!(
        timeline.settings_at(day(35)).get("inputs.liquid_density"),
        Some("\"750 kg/m3\"")
    );
    assert!(Arc::ptr_eq(
        &timeline.spec_at(day(50)).unwrap(),
        timeline.file()
    ));
}

#[test]
fn an_analysis_is_whole_and_a_constant_leaves_its_tag_in_place() {
    let mut timeline = timeline(&[(0, FILE.to_owned())]);
    timeline.add([change(
        1,
        None,
        "C1=98;N2=2;inputs.temperature=25 degC;chain.liquid=learned;inputs.dp.gain=0.98",
    )]);
    let spec = timeline.spec_at(day(1)).unwrap();
    let names: Vec<String> = spec
        .channels
        .iter()
        .filter(|it| it.input == Input::Composition)
        .map(|it| it.name())
        .collect();
    assert_eq!(names, ["methane", "nitrogen"]);
    let tag = |input| {
        spec.channels
            .iter()
            .find(|it| it.input == input)
            .unwrap()
            .tag()
            .unwrap()
    };
    assert_eq!(tag(Input::Temperature).substitute, Some(298.15));
    assert_eq!(tag(Input::Dp).correction.gain, 0.98);
    assert!(spec.chain.liquid.model.is_learned());
}

#[test]
fn a_change_that_makes_no_meter_or_cannot_be_applied_names_its_cause() {
    for (text, cause) in [
        ("inputs.dp.range=[0, 100]", "cannot be dated"),
        ("inputs.ppl={ unit = 'kPa' }", "cannot be dated"),
        ("site.base_pressure=14.7 psia", "whole site"),
        ("element.bore=1 in;element={}", "twice"),
        ("atmospheric_pressure=1 m", "atmospheric_pressure"),
    ] {
        assert!(typed(text).unwrap_err().contains(cause), "{text}");
    }
    for (text, cause) in [
        ("element.bore=120 mm", "bore"),
        ("methane=50;ethane=5", "adds up"),
        ("element.bor=1 in", "unknown key"),
    ] {
        let mut timeline = timeline(&[(0, FILE.to_owned())]);
        timeline.add([change(3, None, text)]);
        let conflict = timeline.check(Time::ALWAYS).unwrap_err();
        assert!(
            conflict.cause.contains(cause) && conflict.from == day(3),
            "{conflict:?}"
        );
    }
}

#[test]
fn backdating_leaves_dated_keys_and_those_that_it_cannot_apply() {
    let edited = FILE
        .replace("50 mm", "60 mm")
        .replace("800", "750")
        .replace("250]", "100]");
    let mut timeline = timeline(&[(0, FILE.to_owned()), (30, edited)]);
    timeline.add([change(8, Some(9), "inputs.liquid_density=700 kg/m3")]);
    let backdating = timeline.backdating(day(5)..day(40));
    assert_eq!(
        backdating.dated,
        ["inputs.liquid_density".to_owned()].into()
    );
    assert_eq!(backdating.fixed, ["inputs.dp.range".to_owned()].into());
    assert_eq!(backdating.changes.len(), 1);
    timeline.add(backdating.changes);
    assert_eq!(bores(&timeline, &[4, 5, 8, 29]), [50., 60., 60., 60.]);
    assert!(timeline.backdating(day(5)..day(40)).changes.is_empty());

    // A dated change prevails, though it is entered later and begins earlier.
    timeline.add([change(2, None, "element.bore=55 mm")]);
    assert_eq!(bores(&timeline, &[4, 5, 30]), [55., 55., 60.]);
}

#[test]
fn a_version_from_after_a_clock_was_set_back_prevails() {
    let files = [(0, "50 mm"), (900, "55 mm"), (20, "60 mm")];
    let timeline = timeline(&files.map(|(since, bore)| (since, FILE.replace("50 mm", bore))));
    assert_eq!(bores(&timeline, &[19, 20, 900]), [50., 60., 60.]);
}

#[test]
fn spelling_a_value_anew_ends_no_change() {
    let dated =
        "element.bore=55 mm;C1=90;C2=10;inputs.liquid_density=700 kg/m3;chain.over_reading=murdock";
    let in_force = |from: &str, to: &str| {
        assert!(FILE.contains(from));
        let mut timeline = timeline(&[(10, FILE.to_owned()), (30, FILE.replace(from, to))]);
        timeline.add([change(20, None, dated)]);
        let settings = timeline.spec_at(day(40)).unwrap().settings.clone();
        let values = ["\"55 mm\"", "C1 = 90", "\"700 kg/m3\"", "\"murdock\""];
        values.map(|value| settings.contains(value))
    };
    let (analysis, density) = ("methane = 95, ethane = 5", "\"800 kg/m3\"");
    for (from, to) in [
        ("50 mm", "50.0mm"),
        ("50 mm", "5 cm"),
        (analysis, "C2 = 0.05, C1 = 0.95, N2 = 0"),
        (density, "\"0.8 g/cm3\""),
        (density, r#"{ value = "800 kg/m3", uncertainty = "1 %" }"#),
        (
            "\"steven-2011\"",
            r#"{ model = "steven-2011", uncertainty = "3 %" }"#,
        ),
    ] {
        assert_eq!(in_force(from, to), [true; 4], "{to}");
    }
    assert_eq!(in_force("50 mm", "5.1 cm"), [false, true, true, true]);
    assert_eq!(
        in_force(analysis, "C1 = 95, C3 = 5"),
        [true, false, true, true]
    );
    assert_eq!(
        in_force(density, r#"{ value = "810 kg/m3" }"#),
        [true, true, false, true]
    );
}

#[test]
fn an_analysis_of_one_component_must_be_a_pure_gas() {
    assert!(typed("methane=100").is_ok());
    assert!(
        typed("gas.composition.methane=98.5")
            .unwrap_err()
            .contains("always whole")
    );
}

#[test]
fn an_earlier_recalculation_is_not_taken_to_have_applied_an_atmosphere() {
    let thin_air = format!("site.atmospheric_pressure = \"85 kPa\"\n{FILE}");
    let [then, applied] = [FILE, &thin_air].map(|text| MeterSettings::of(&spec(text).settings));
    assert_ne!(then, applied);
    assert_eq!(Change::backdated(day(1)..day(2), &then, &applied), None);
}

fn with_stack(tops: &[u32]) -> String {
    let table = |top| format!(r#"{{ node = "ns=2;s=DP{top}", unit = "kPa", range = [0, {top}] }}"#);
    let stack = Vec::from_iter(tops.iter().map(table)).join(", ");
    FILE.replace(
        r#"{ unit = "kPa", range = [0, 250] }"#,
        &format!("[{stack}]"),
    )
}

fn dp_tags(timeline: &Timeline, number: i64) -> Vec<crate::meter::channel::Tag> {
    let spec = timeline.spec_at(day(number)).unwrap();
    let dps = spec.channels.iter().filter(|it| it.input == Input::Dp);
    dps.map(|channel| channel.tag().unwrap().clone()).collect()
}

#[test]
fn a_change_stays_with_its_transmitter_when_the_stack_is_edited() {
    let mut timeline = timeline(&[
        (10, with_stack(&[60, 250])),
        (20, with_stack(&[10, 60, 250])),
        (30, with_stack(&[10, 250])),
    ]);
    timeline.add([
        change(12, None, "inputs.dp.1.gain=1.015"),
        change(22, None, "inputs.dp.1.gain=0.99"),
        change(18, Some(21), "inputs.dp=20 kPa"),
    ]);
    let gains = |number| {
        Vec::from_iter(
            dp_tags(&timeline, number)
                .iter()
                .map(|it| it.correction.gain),
        )
    };
    assert_eq!(gains(15), [1.015, 1.0]);
    assert_eq!(gains(21), [1.0, 1.015, 1.0]);
    assert_eq!(gains(25), [0.99, 1.015, 1.0]);
    assert_eq!(gains(35), [0.99, 1.0]);
    let constants = dp_tags(&timeline, 20).into_iter().map(|it| it.substitute);
    assert_eq!(Vec::from_iter(constants), [Some(20e3); 3]);
}

#[test]
fn a_liquid_that_is_a_thousand_times_too_light_is_refused() {
    let refusal = typed("inputs.water_density=1.020 kg/m3").unwrap_err();
    assert!(refusal.contains("too light for a liquid"), "{refusal}");
    assert!(typed("inputs.water_density=1.020 g/cm3;inputs.liquid_density.offset=2 kg/m3").is_ok());
}
