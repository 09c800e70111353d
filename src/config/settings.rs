//! `[site]`, `[server]`, `[http]`, `[history]` and `[[source]]`.

use super::entry::Entry;
use super::http_access::{self, HttpAccess};
use super::problem::Problems;
use crate::import::time::zone;
use crate::meter::spec::Basis;
use crate::time::Calendar;
use crate::units::{Dimension, SIXTY_FAHRENHEIT, UnitSystem};
use jiff::tz::TimeZone;
use std::path::{Path, PathBuf};
use std::time::Duration;

const DAY: f64 = 86_400.0;

/// `[site]`: what all the meters share.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Site {
    /// The folder of the database, the certificates and the users.
    pub state_dir: PathBuf,
    /// The atmosphere and the base conditions.
    pub basis: Basis,
    /// When hours and days begin.
    pub calendar: Calendar,
    /// Of the outputs.
    pub units: UnitSystem,
    /// How often totals are stored and published.
    pub commit_interval: Duration,
    /// For the meters that give none of their own.
    pub(crate) max_uncertainty: Option<f64>,
    /// A clock that is not believed is accepted once it has run steadily for this long.
    pub(crate) trust_clock_after: Duration,
    pub(crate) backup_dir: PathBuf,
    /// How many daily backups are kept.
    pub(crate) backups: usize,
    /// `[site]` and `[history]` as written, as `key = value` lines for the audit log.
    pub(crate) settings: String,
}

/// An OPC UA message security mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Security {
    /// In the clear.
    None,
    /// Signed, but readable.
    Sign,
    /// Signed and encrypted.
    SignAndEncrypt,
}

impl Security {
    /// Each mode, by its name in the config.
    pub const NAMED: &[(&str, Security)] = &[
        ("none", Security::None),
        ("sign", Security::Sign),
        ("sign-and-encrypt", Security::SignAndEncrypt),
    ];

    /// Its name in the config.
    pub fn name(self) -> &'static str {
        Security::NAMED[self as usize].0
    }
}

/// The security policies, strongest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// `aes256-sha256-rsapss`.
    Aes256Sha256RsaPss,
    /// `aes128-sha256-rsaoaep`.
    Aes128Sha256RsaOaep,
    /// `basic256sha256`.
    Basic256Sha256,
}

impl Policy {
    /// Each policy, by its name in the config.
    pub const NAMED: &[(&str, Policy)] = &[
        ("aes256-sha256-rsapss", Policy::Aes256Sha256RsaPss),
        ("aes128-sha256-rsaoaep", Policy::Aes128Sha256RsaOaep),
        ("basic256sha256", Policy::Basic256Sha256),
    ];
}

/// `[server]`: our own OPC UA server.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ServerSettings {
    /// An address and a port.
    pub listen: String,
    /// The host that clients are told to dial.
    pub advertised_host: Option<String>,
    /// The port that they are told, if it is not the one listened on.
    pub(crate) advertised_port: Option<u16>,
    /// The modes offered.
    pub security: Vec<Security>,
    /// The policies offered.
    pub policies: Vec<Policy>,
    /// Whether a client may read without a login.
    pub anonymous: bool,
    /// The most sessions at one time.
    pub max_sessions: usize,
}

/// `[http]`: the status page and the metrics.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HttpSettings {
    /// `None` when the config names no address.
    pub listen: Option<String>,
    /// Whether each meter has series of its own.
    pub meter_metrics: bool,
    pub(crate) access: HttpAccess,
}

/// `[history]`: the samples kept for HistoryRead, and the summaries of the inputs.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct HistorySettings {
    /// Zero when history is off.
    pub interval: Duration,
    /// Older samples are dropped.
    pub max_age: Duration,
    /// Beyond this size, the oldest are dropped.
    pub max_bytes: u64,
    /// Older summaries of the inputs are dropped. Zero when none are kept.
    pub inputs_max_age: Duration,
}

/// Where a source's password is kept. The password itself is never in the config.
#[derive(Clone, Debug, PartialEq)]
pub enum Secret {
    /// In this file.
    File(PathBuf),
    /// In this environment variable.
    Environment(String),
}

/// Where a user's certificate and its private key are kept.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct UserFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// `[[source]]`: a plant's OPC UA server.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SourceSettings {
    /// What meters call it.
    pub name: String,
    /// The main endpoint, then the backup.
    pub endpoints: Vec<String>,
    /// The mode to connect with.
    pub security: Security,
    /// `None` for the strongest offered.
    pub policy: Option<Policy>,
    /// A user and a password; `None` for anonymous.
    pub login: Option<(String, Secret)>,
    /// A login by certificate, in place of that.
    pub(crate) user_certificate: Option<UserFiles>,
    /// Lower-case hex, of SHA-1 or SHA-256.
    pub fingerprints: Vec<String>,
    /// Accept a trusted certificate that does not name the dialled host.
    pub allow_host_mismatch: bool,
    /// Read the tags at each interval, in place of subscribing.
    pub poll: bool,
    /// Of publishing, or of polling.
    pub interval: Duration,
    /// Of one request. A link that is silent for longer is down.
    pub timeout: Duration,
    /// The node of a tag that keeps changing while the controller runs.
    pub(crate) heartbeat: Option<String>,
    /// Of its element, if that node is an array.
    pub(crate) heartbeat_index: Option<u32>,
    /// How long that tag may be still.
    pub(crate) heartbeat_timeout: Duration,
    /// For a server that leaves its ServiceLevel at 0 while it works.
    pub(crate) ignore_service_level: bool,
    /// Ask it for its history of the time that we missed.
    pub(crate) fills_gaps: bool,
}

/// A pressure that can only be absolute, so it need not say so.
fn absolute_pressure(entry: Entry) -> Option<f64> {
    let allowed = "an absolute pressure from 50 to 120 kPa";
    match entry.written_unit(Dimension::Pressure) {
        Some(unit) if unit.gauge => entry.must_be(allowed),
        Some(_) => entry.quantity(Dimension::Pressure, 5e4..=1.2e5, allowed),
        None => entry.quantity(Dimension::DifferentialPressure, 5e4..=1.2e5, allowed),
    }
}

fn time_zone(entry: Entry) -> Option<TimeZone> {
    zone::parse(entry.text()?).map_or_else(|why| entry.fail(why), Some)
}

/// `atmospheric_pressure` in Pa, or why it cannot be one.
pub(crate) fn atmosphere(value: &toml_edit::Value) -> Result<f64, String> {
    let table = toml_edit::Table::from_iter([("atmospheric_pressure", value.clone())]);
    let problems = Problems::default();
    let entry = Entry::root(&table, &problems).get("atmospheric_pressure");
    entry
        .and_then(absolute_pressure)
        .ok_or_else(|| problems.errors())
}

pub(super) fn site(root: &Entry, folder: &Path) -> Site {
    #[rustfmt::skip]
    let keys = ["state_dir", "atmospheric_pressure", "base_pressure", "base_temperature", "timezone", "units",
        "contract_hour", "commit_interval", "out_of_range", "max_uncertainty", "trust_clock_after", "backup_dir", "backups",
        "combustion_temperature"];
    let table = root.field("site");
    table.check_keys(&keys);
    let (get, defaults) = (|name| table.field(name), Basis::default());

    let systems = [
        ("metric", UnitSystem::Metric),
        ("si", UnitSystem::Si),
        ("us", UnitSystem::Us),
    ];
    let units = get("units").choice(&systems).unwrap_or_default();
    if units == UnitSystem::Us && !(table.has("base_pressure") && table.has("base_temperature")) {
        get("units").warn("standard cubic feet are at this site's base conditions: set `base_pressure` and `base_temperature` to the contract's");
    }
    let path = |key| Some(folder.join(get(key).text()?));
    let state_dir = path("state_dir").unwrap_or(folder.join("state"));
    let mut settings = Vec::new();
    let tables = ["site", "history"].map(|name| root.field(name));
    for table in tables.iter().filter(|table| table.is_table()) {
        for entry in table.entries() {
            entry.flatten(&format!("{}.{}", table.key, entry.key), &mut settings);
        }
    }
    let base_temperature = get("base_temperature")
        .quantity(Dimension::Temperature, 263.0..=314.0, "from -10 to 40 degC")
        .unwrap_or(defaults.base_temperature);
    let usual_combustion_temperature = if (base_temperature - SIXTY_FAHRENHEIT).abs() < 0.02 {
        SIXTY_FAHRENHEIT
    } else {
        defaults.combustion_temperature
    };
    Site {
        backup_dir: path("backup_dir").unwrap_or(state_dir.join("backups")),
        backups: get("backups").integer_in(0..=1000).unwrap_or(7) as usize,
        trust_clock_after: get("trust_clock_after")
            .duration(1.0..=30.0 * DAY, "from 1 s to 30 d")
            .unwrap_or(Duration::from_secs(6 * 3600)),
        settings: settings.join("\n"),
        state_dir,
        basis: Basis {
            atmosphere: absolute_pressure(get("atmospheric_pressure"))
                .unwrap_or(defaults.atmosphere),
            base_pressure: absolute_pressure(get("base_pressure"))
                .unwrap_or(defaults.base_pressure),
            base_temperature,
            combustion_temperature: get("combustion_temperature")
                .quantity(Dimension::Temperature, 273.14..=298.16, "from 0 to 25 degC")
                .unwrap_or(usual_combustion_temperature),
            out_of_range_is_good: get("out_of_range")
                .choice(&[("uncertain", false), ("good", true)])
                .unwrap_or(false),
        },
        calendar: Calendar {
            zone: time_zone(get("timezone")).unwrap_or(TimeZone::UTC),
            contract_hour: get("contract_hour").integer_in(0..=23).unwrap_or(0) as i8,
        },
        units,
        max_uncertainty: get("max_uncertainty").percentage(),
        commit_interval: get("commit_interval")
            .duration(0.1..=600.0, "from 100 ms to 10 min")
            .unwrap_or(Duration::from_secs(5)),
    }
}

fn listen_address(entry: Entry) -> Option<String> {
    let text = entry.text()?.trim();
    let valid = text.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok()
    });
    if valid {
        Some(text.to_owned())
    } else {
        entry.fail("`listen` must be an address and a port, such as \"0.0.0.0:4841\"")
    }
}

fn choices<T: Copy + PartialEq>(entry: Entry, options: &[(&str, T)]) -> Option<Vec<T>> {
    let named = entry.list().into_iter().map(|entry| entry.choice(options));
    let named: Vec<T> = named.collect::<Option<_>>()?;
    let all = options.iter().map(|option| option.1);
    let chosen: Vec<T> = all.filter(|option| named.contains(option)).collect();
    if chosen.is_empty() {
        entry.fail(format!("`{}` is empty", entry.key))
    } else {
        Some(chosen)
    }
}

impl Default for ServerSettings {
    fn default() -> Self {
        ServerSettings {
            listen: "127.0.0.1:4841".to_owned(),
            advertised_host: None,
            advertised_port: None,
            security: vec![Security::SignAndEncrypt],
            policies: Policy::NAMED.iter().map(|named| named.1).collect(),
            anonymous: false,
            max_sessions: 50,
        }
    }
}

pub(super) fn server(root: &Entry) -> ServerSettings {
    #[rustfmt::skip]
    let keys = ["listen", "advertised_host", "advertised_port", "security", "policies", "anonymous", "max_sessions"];
    let table = root.field("server");
    table.check_keys(&keys);
    let (get, defaults) = (|name| table.field(name), ServerSettings::default());
    let host = |entry: Entry| {
        let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        match entry.text()? {
            host if !host.is_empty() && host.chars().all(is_allowed) => Some(host.to_owned()),
            _ => entry.must_be("a host name or an IPv4 address, with no port"),
        }
    };
    ServerSettings {
        listen: listen_address(get("listen")).unwrap_or(defaults.listen),
        advertised_host: host(get("advertised_host")),
        advertised_port: get("advertised_port")
            .integer_in(1..=65535)
            .map(|port| port as u16),
        security: choices(get("security"), Security::NAMED).unwrap_or(defaults.security),
        policies: choices(get("policies"), Policy::NAMED).unwrap_or(defaults.policies),
        anonymous: get("anonymous").boolean().unwrap_or(false),
        max_sessions: get("max_sessions")
            .integer_in(1..=1000)
            .map_or(defaults.max_sessions, |most| most as usize),
    }
}

pub(super) fn http(root: &Entry, folder: &Path) -> HttpSettings {
    #[rustfmt::skip]
    let keys = ["listen", "meter_metrics", "login", "tls_certificate", "tls_key"];
    let table = root.field("http");
    table.check_keys(&keys);
    HttpSettings {
        access: http_access::read(&table, folder),
        listen: table.get("listen").and_then(listen_address),
        meter_metrics: table.field("meter_metrics").boolean().unwrap_or(true),
    }
}

pub(super) fn history(root: &Entry) -> HistorySettings {
    let table = root.field("history");
    table.check_keys(&["interval", "max_age", "max_size", "inputs_max_age"]);
    let get = |name| table.field(name);
    HistorySettings {
        interval: get("interval")
            .duration(0.0..=DAY, "from 0 s (off) to 1 d")
            .unwrap_or(Duration::from_secs(10)),
        max_age: get("max_age")
            .duration(1.0..=3660.0 * DAY, "from 1 s to 3660 d")
            .unwrap_or(Duration::from_secs(35 * 86_400)),
        max_bytes: get("max_size")
            .quantity(Dimension::Bytes, 1e3..=1e13, "from 1 kB to 10000 GB")
            .unwrap_or(2e9) as u64,
        inputs_max_age: get("inputs_max_age")
            .duration(0.0..=3660.0 * DAY, "from 0 s (off) to 3660 d")
            .unwrap_or(Duration::from_secs(400 * 86_400)),
    }
}

/// The host of an `opc.tcp://` URL, if it is one.
pub fn endpoint_host(url: &str) -> Option<&str> {
    let authority = url.strip_prefix("opc.tcp://")?.split('/').next()?;
    let host = match authority
        .rsplit_once(':')
        .filter(|_| !authority.ends_with(']'))
    {
        Some((host, port)) => port.parse::<u16>().ok().map(|_| host)?,
        None => authority,
    };
    (!host.is_empty() && !authority.contains(['@', ' '])).then(|| host.trim_matches(['[', ']']))
}

/// A SHA-1 or SHA-256 fingerprint as lower-case hex, however it was grouped.
pub fn fingerprint(text: &str) -> Option<String> {
    let hex = text.replace([':', ' ', '-'], "").to_lowercase();
    (matches!(hex.len(), 40 | 64) && hex.chars().all(|c| c.is_ascii_hexdigit())).then_some(hex)
}

impl SourceSettings {
    /// An anonymous subscription to one endpoint.
    pub fn new(name: &str, endpoint: &str, security: Security) -> SourceSettings {
        SourceSettings {
            name: name.to_owned(),
            endpoints: vec![endpoint.to_owned()],
            security,
            policy: None,
            login: None,
            user_certificate: None,
            fingerprints: Vec::new(),
            allow_host_mismatch: false,
            poll: false,
            interval: Duration::from_millis(250),
            timeout: Duration::from_secs(4),
            heartbeat: None,
            heartbeat_index: None,
            heartbeat_timeout: Duration::from_secs(10),
            ignore_service_level: false,
            fills_gaps: true,
        }
    }
}
