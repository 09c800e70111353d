//! Finds the meter of each row, in a file of tests or of changes.

use super::Config;
use crate::meter::spec::MeterSpec;
use crate::units::advice;
use anyhow::{Context, Result, bail};
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

/// The names that a file has, and the config does not.
#[derive(Default)]
pub(crate) struct UnknownMeters(pub BTreeSet<String>);

impl UnknownMeters {
    pub(crate) fn require_none(&self, config: &Config) -> Result<()> {
        let Some(unknown) = self.0.first() else {
            return Ok(());
        };
        let names = config.meters.iter().map(|meter| meter.name.as_str());
        let advice = advice(unknown, names);
        bail!(
            "the config has no meter `{unknown}`; {advice} (with --meter, only one meter's rows are read)"
        )
    }
}

pub(crate) struct RowMeters<'a> {
    by_name: HashMap<&'a str, &'a Arc<MeterSpec>>,
    only: Option<&'a Arc<MeterSpec>>,
    /// That of every row, where the file has no column for it.
    sole: Option<&'a Arc<MeterSpec>>,
    pub unknown: UnknownMeters,
}

impl<'a> RowMeters<'a> {
    /// With `only`, other meters' rows are passed over.
    pub(crate) fn new(config: &'a Config, only: Option<&'a Arc<MeterSpec>>) -> RowMeters<'a> {
        let meters = &config.meters;
        RowMeters {
            by_name: meters.iter().map(|it| (it.name.as_str(), it)).collect(),
            only,
            sole: only.or(meters.first().filter(|_| meters.len() == 1)),
            unknown: UnknownMeters::default(),
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    /// `cell` is the row's, if the file has a `meter` column. `None` for a row that is passed over.
    pub(crate) fn find(
        &mut self,
        cell: Option<&str>,
        label: &str,
    ) -> Result<Option<&'a Arc<MeterSpec>>> {
        match cell {
            None => self.sole.map(Some).context(
                "it has no `meter` column, and the config has several meters; choose one with --meter",
            ),
            Some("") => bail!("{label} names no meter"),
            Some(name) if self.only.is_some_and(|only| only.name != name) => Ok(None),
            Some(name) => {
                if !self.has(name) {
                    self.unknown.0.insert(name.to_owned());
                }
                Ok(self.by_name.get(name).copied())
            }
        }
    }
}
