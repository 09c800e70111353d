//! TOML to validated meters and settings.

pub(crate) mod calibration;
mod chain;
mod element;
mod entry;
#[cfg(feature = "gateway")]
mod exports;
mod files;
mod gas;
pub(crate) mod http_access;
mod inputs;
mod meter;
pub(crate) mod meter_settings;
pub mod node;
mod pairing;
mod problem;
pub(crate) mod row_meters;
pub mod settings;
mod source;
pub mod text;

pub use problem::{ConfigError, Problem};

use crate::meter::spec::MeterSpec;
use crate::outputs::OUTPUTS;
use crate::units::advice;
use entry::Entry;
use problem::{Problems, Severity};
use settings::{HistorySettings, HttpSettings, ServerSettings, Site, SourceSettings};
use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use toml_edit::Document;

/// The most meters in one config.
pub const MOST_METERS: usize = 100_000;

/// A whole config, validated.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Its path, as messages name it.
    pub file: String,
    /// `[site]`.
    pub site: Site,
    /// `[server]`.
    pub server: ServerSettings,
    /// `[http]`.
    pub http: HttpSettings,
    /// `[history]`.
    pub history: HistorySettings,
    /// Each `[[source]]`.
    pub sources: Vec<SourceSettings>,
    /// Each `[[meter]]`, in the file's order.
    pub meters: Vec<Arc<MeterSpec>>,
    /// What is allowed, but unwise.
    pub warnings: Vec<Problem>,
    /// What stops the gateway, but not the offline commands.
    pub not_live: Vec<Problem>,
    /// `[files]`, as the options of a command that reads an export.
    pub(crate) file_options: Vec<String>,
}

/// What a meter's table may refer to.
struct MeterContext<'a> {
    folder: &'a Path,
    site: &'a Site,
    sources: &'a [SourceSettings],
}

impl MeterContext<'_> {
    fn source<'e>(&self, entry: &Entry<'e>) -> Option<&'e str> {
        let name = entry.text()?;
        let names = self.sources.iter().map(|source| source.name.as_str());
        if self.sources.is_empty() {
            let message = format!("there is no `[[source]]` named `{name}`");
            entry.note(Severity::Offline, message);
        } else if !names.clone().any(|known| known == name) {
            entry.unknown::<()>("source", name, names);
        }
        Some(name)
    }
}

fn name<'a>(entry: &Entry<'a>) -> Option<&'a str> {
    let name = entry.text()?.trim();
    let valid = (1..=100).contains(&name.chars().count()) && !name.contains(char::is_control);
    if valid {
        Some(name)
    } else {
        entry.fail("a name has 1 to 100 characters, and no control characters")
    }
}

fn hold(table: &Entry) -> Duration {
    let hold = table
        .field("hold")
        .duration(0.0..=2.6e6, "from 0 s to 30 d");
    hold.unwrap_or_default()
}

/// The text of a config file, mended where an editor has broken the TOML.
pub fn read_text(path: &Path) -> Result<String, ConfigError> {
    let text = text::read(path).map_err(|error| {
        ConfigError::about_file(path.display(), format!("cannot read the config: {error}"))
    })?;
    let straight = text::plain_punctuation(&text);
    let is_broken = straight != text && Document::parse(text.as_str()).is_err();
    Ok(if is_broken { straight } else { text })
}

impl Config {
    /// Reads a file, in any encoding that editors save.
    pub fn load(path: &Path) -> Result<Config, ConfigError> {
        let mut config = Config::parse(&read_text(path)?, path)?;
        if text::is_windows_1252(path) {
            let message =
                "it is not UTF-8, and is read as Windows-1252; if a name looks wrong, save it as UTF-8".to_owned();
            config.warnings.push(Problem {
                file: config.file.clone(),
                line: None,
                message,
            });
        }
        Ok(config)
    }

    /// `path` names the file in messages, and anchors relative paths.
    pub fn parse(text: &str, path: &Path) -> Result<Config, ConfigError> {
        let (file, problems) = (path.display().to_string(), Problems::default());
        let document = Document::parse(text).map_err(|error| {
            // Only the message is shown: the line itself could hold a secret.
            let message = format!("not valid TOML: {}", error.message());
            let offset = error.span().map_or(0, |span| span.start);
            problems.add(Severity::Error, offset, message);
            ConfigError(problems.of_severity(Severity::Error, &file, text))
        })?;
        let root = Entry::root(document.as_table(), &problems);
        root.check_keys(&[
            "site", "server", "http", "history", "source", "template", "meter", "files",
        ]);
        let folder = path.parent().unwrap_or(Path::new(""));
        let site = settings::site(&root, folder);
        let mut sources: Vec<SourceSettings> = Vec::new();
        for entry in root.field("source").list().into_iter() {
            let Some(source) = source::source(entry.clone(), folder) else {
                continue;
            };
            if sources.iter().any(|other| other.name == source.name) {
                entry.refuse(format!("there are two sources named `{}`", source.name));
            }
            sources.push(source);
        }
        let context = MeterContext {
            folder,
            site: &site,
            sources: &sources,
        };
        let meters = meters(&root, &context);
        let server = settings::server(&root);
        let http = settings::http(&root, folder);
        let history = settings::history(&root);
        let file_options = files::options(&root);
        let [errors, warnings, not_live] = [Severity::Error, Severity::Warning, Severity::Offline]
            .map(|kind| problems.of_severity(kind, &file, text));
        if !errors.is_empty() {
            return Err(ConfigError(errors));
        }
        Ok(Config {
            file,
            site,
            server,
            http,
            history,
            sources,
            meters,
            warnings,
            not_live,
            file_options,
        })
    }

    /// What its relative paths start from.
    pub(crate) fn folder(&self) -> &Path {
        Path::new(&self.file).parent().unwrap_or(Path::new(""))
    }

    /// Refuses a config that the gateway cannot run.
    pub fn require_live(&self) -> Result<(), ConfigError> {
        self.require_meters()?;
        if self.not_live.is_empty() {
            Ok(())
        } else {
            Err(ConfigError(self.not_live.clone()))
        }
    }

    /// Refuses a config with no meter.
    pub fn require_meters(&self) -> Result<(), ConfigError> {
        let message = "there is no `[[meter]]`";
        match self.meters.is_empty() {
            true => Err(ConfigError::about_file(&self.file, message)),
            false => Ok(()),
        }
    }

    /// The meter of this name; with no name, the only one.
    pub fn meter(&self, name: Option<&str>) -> Result<&Arc<MeterSpec>, ConfigError> {
        self.require_meters()?;
        let names = self.meters.iter().map(|meter| meter.name.as_str());
        let message = match (name, &self.meters[..]) {
            (None, [only]) => return Ok(only),
            (None, _) => format!(
                "choose a meter with --meter, such as `{}`",
                self.meters[0].name
            ),
            (Some(name), meters) => match meters.iter().find(|meter| meter.name == name) {
                Some(meter) => return Ok(meter),
                None => format!("there is no meter `{name}`; {}", advice(name, names)),
            },
        };
        Err(ConfigError::about_file(&self.file, message))
    }
}

fn meters(root: &Entry, context: &MeterContext) -> Vec<Arc<MeterSpec>> {
    let templates = root.field("template").entries();
    for template in &templates {
        template.check_keys(&meter::KEYS[3..]);
    }
    let tables = root.field("meter").list();
    if let Some(extra) = tables.get(MOST_METERS) {
        return extra
            .fail(format!("a config holds at most {MOST_METERS} meters"))
            .unwrap_or_default();
    }
    let (mut names, mut meters) = (HashSet::new(), Vec::new());
    let output_endings: Vec<String> = OUTPUTS
        .iter()
        .map(|output| format!(".{}", output.pascal_name()))
        .collect();
    for table in tables {
        let layered = table.get("template").map_or(Some(table.clone()), |entry| {
            let name = entry.text()?;
            let template = templates.iter().find(|template| template.key == name);
            let names = templates.iter().map(|template| template.key);
            let template = template.or_else(|| entry.unknown("template", name, names))?;
            Some(table.with_template(template))
        });
        let Some(meter) = layered.and_then(|table| meter::meter(table, context)) else {
            continue;
        };
        for name in [&meter.name].into_iter().chain(&meter.formerly) {
            if !names.insert(name.clone()) {
                let note = if meter.formerly.contains(name) {
                    "; a name in `formerly` must be free"
                } else {
                    ""
                };
                table.refuse(format!("there are two meters named `{name}`{note}"));
            }
        }
        let name = &meter.name;
        if output_endings.iter().any(|ending| name.ends_with(ending)) {
            table.refuse(format!("the name `{name}` ends like an output's node id"));
        }
        meters.push(Arc::new(meter));
    }
    meters
}
