use crate::support::*;
use wetgas::config::Config;
use wetgas::physics::relocation::Relocation;

fn errors(parts: &[&str]) -> String {
    Config::parse(&parts.concat(), "plant.toml".as_ref())
        .map(drop)
        .unwrap_err()
        .to_string()
}

fn warnings(parts: &[&str]) -> String {
    config(&parts.concat())
        .warnings
        .iter()
        .map(|warning| format!("{warning}\n"))
        .collect()
}

#[test]
fn every_shipped_config_is_valid() {
    let paths: Vec<_> = std::fs::read_dir("config")
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().unwrap() == "toml")
        .collect();
    assert!(paths.len() >= 4);
    for path in paths {
        let config = Config::load(&path).unwrap();
        assert!(
            config.sources.is_empty()
                || (config.require_live().is_ok() && config.warnings.is_empty()),
            "{path:?}"
        );
    }
}

#[test]
fn all_errors_show_at_once_with_line_and_nearest_name() {
    let text = "[site]\ntimezon = 'UTC'\n[[meter]]\nname = 'a'\nelement = { type = 'orifice', taps = 'flang', pipe_diameter = '100 mmm', bore = '50 mm' }\n\
                chain.over_reading = 'stevn-2011'\ninputs.dp = { unit = 'kPaa' }\ninputs.presure = '4 bara'\n";
    let found = errors(&[text]);
    for (line, hint) in [
        (2, "timezone"),
        (5, "flange"),
        (5, "mm"),
        (6, "steven-2011"),
        (7, "kPa"),
        (8, "pressure"),
    ] {
        assert!(
            found
                .lines()
                .any(|error| error.contains(&format!("plant.toml:{line}:"))
                    && error.contains(&format!("did you mean `{hint}`"))),
            "{hint} in {found}"
        );
    }
}

#[test]
fn pairings_that_cannot_work_are_refused() {
    let venturi = ORIFICE.replace("\"orifice\", taps = \"flange\"", "\"venturi\"");
    let cases: [(&[&str], &str); 8] = [
        (
            &[&venturi, DP, "chain.dry = 'aga-3'"],
            "meant for another element",
        ),
        (
            &[
                &ORIFICE.replace("flange", "corner"),
                DP,
                "chain.dry = 'aga-3'",
            ],
            "flange taps only",
        ),
        (
            &[
                &venturi,
                DP,
                WET,
                &PLR.replace("plr-iso-11583", "plr-caliman-6d"),
            ],
            "meant for another element",
        ),
        (
            &[ORIFICE, DP, WET, &PLR.replace("\"iso-11583", "\"paz")],
            "a mixture model needs",
        ),
        (
            &[
                ORIFICE,
                DP,
                WET,
                "chain = { over_reading = 'murdock', liquid = 'plr-iso-11583' }",
            ],
            "needs the input `ppl`",
        ),
        (
            &[
                ORIFICE,
                DP,
                WET,
                "chain.liquid = 'known'\ninputs.gas_mass_fraction = 0.9\ninputs.lockhart_martinelli = 0.1",
            ],
            "exactly one",
        ),
        (
            &[&ORIFICE.replace("60 mm", "160 mm"), DP, "chain = {}"],
            "smaller than `pipe_diameter`",
        ),
        (
            &[
                ORIFICE,
                DP,
                "chain = {}\ngas = { model = 'gerg-2008', composition = { methane = 90, ethane = 5 } }",
            ],
            "adds up to 95",
        ),
    ];
    for (parts, message) in cases {
        assert!(errors(parts).contains(message), "{}", errors(parts));
    }
}

#[test]
fn unwise_settings_are_warnings() {
    let known = "chain = { over_reading = 'de-leeuw', liquid = 'known' }\ninputs.lockhart_martinelli = 0.1\ninputs.surface_tension = '0.02 N/m'\n";
    let found = warnings(&[
        ORIFICE,
        "inputs.dp = { node = 'ns=2;s=DP', unit = 'inH2O' }\n",
        WET,
        known,
    ]);
    for part in [
        "`de-leeuw` is meant for another element",
        "beta is 0.6, outside the range",
        "does not use the input `surface_tension`",
        "nsu=",
        "68 °F",
    ] {
        assert!(found.contains(part), "{part} in {found}");
    }
    assert_eq!(warnings(&[ORIFICE, DP, WET, PLR]), "");
    let bare = warnings(&[
        &ORIFICE.replace("inputs.gas_viscosity", "#"),
        DP,
        "inputs.liquid_density = '800 kg/m3'\n",
        PLR,
    ]);
    assert!(
        bare.contains("0.012 cP is taken") && bare.contains("taken as hydrocarbon"),
        "{bare}"
    );
}

#[test]
fn a_distant_tap_relocates_by_friedel_unless_the_model_was_fitted_there() {
    let properties = "inputs.liquid_viscosity = '1 cP'\ninputs.surface_tension = '0.02 N/m'\n";
    for (distance, model, expected) in [
        ("7 D", "plr-iso-11583", Relocation::None),
        ("2 m", "plr-iso-11583", Relocation::Friedel),
        ("20 D", "plr-caliman-20d", Relocation::None),
    ] {
        let meter = meter(&[
            ORIFICE,
            DP,
            WET,
            properties,
            &PLR.replace("plr-iso-11583", model),
            &format!("third_tap.distance = '{distance}'"),
        ]);
        assert_eq!(meter.spec().chain.relocation.model, expected);
    }
}

#[test]
fn a_template_is_overridden_key_by_key_but_a_composition_whole() {
    let text = std::fs::read_to_string("config/field.toml").unwrap()
        + "gas.composition = { methane = 100 }\n";
    let config = config(&text);
    let spec = config.meter(Some("W-02")).unwrap();
    assert_eq!(
        spec.channels[0].tag().unwrap().node.as_deref(),
        Some("nsu=urn:rtu;s=W-02.DP_LO")
    );
    assert_close(spec.chain.element.restriction, 0.0635, 1e-12);
    assert!(
        spec.settings.contains("inputs.water_liquid_ratio = 0.6")
            && !spec.settings.contains("ethane.node"),
        "{}",
        spec.settings
    );
}

#[test]
fn a_config_as_windows_editors_save_it_is_the_same_config() {
    let text = format!("{ORIFICE}{DP}chain = {{}}\ndescription = \"25 °C\"\n");
    let crlf = text.replace('\n', "\r\n");
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{crlf}")
            .encode_utf16()
            .flat_map(order)
            .collect()
    };
    let curly = text.replace("\"m\"", "“m”").replace(" = ", "\u{a0}= ");
    let variants: [Vec<u8>; 5] = [
        format!("\u{feff}{crlf}").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        crlf.chars().map(|c| c as u8).collect(),
        curly.into(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in variants {
        std::fs::write(&file, bytes).unwrap();
        assert_eq!(
            Config::load(file.path()).unwrap().meters[0].settings,
            config(&text).meters[0].settings
        );
    }
}
