//! Finds each stored meter's mark, and the name that the meter goes on under.

use super::{Mark, Marks};
use crate::meter::spec::MeterSpec;
use crate::store::identities::{IdentifiedMeter, Identity, spare_name};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

/// A meter that the database or the marks know, or both.
pub(in crate::store) struct MatchedMeter<'a> {
    pub name: Arc<str>,
    pub identity: Identity,
    pub stored: Option<&'a IdentifiedMeter>,
    pub mark: Option<&'a Mark>,
}

/// The configured meters, by each of their names.
struct Configured<'a>(HashMap<&'a str, &'a MeterSpec>);

impl<'a> Configured<'a> {
    fn new(specs: &'a [Arc<MeterSpec>]) -> Configured<'a> {
        let mut by_name = HashMap::new();
        for spec in specs {
            by_name.extend(spec.names().map(|name| (name.as_str(), &**spec)));
        }
        Configured(by_name)
    }

    fn names_of(&self, name: &str) -> Vec<&'a str> {
        let names = self.0.get(name).into_iter().flat_map(|spec| spec.names());
        names.map(String::as_str).collect()
    }
}

impl Marks {
    /// By the mark's identity. Names decide only for marks of version 1, and for a database that began apart.
    fn stored_meters<'a>(
        &self,
        stored: &'a [IdentifiedMeter],
        configured: &Configured,
    ) -> BTreeMap<Identity, &'a IdentifiedMeter> {
        let (mut found, mut left) = (BTreeMap::new(), HashMap::new());
        for meter in stored {
            if self.meters.contains_key(&meter.identity) {
                found.insert(meter.identity, meter);
            } else {
                left.insert(&*meter.name, meter);
            }
        }
        let mut find = |identity: Identity, names: Vec<&str>| {
            if !found.contains_key(&identity)
                && let Some(meter) = names.into_iter().find_map(|name| left.remove(name))
            {
                found.insert(identity, meter);
            }
        };
        for (identity, mark) in &self.meters {
            find(*identity, vec![&mark.name]);
        }
        for (identity, mark) in &self.meters {
            find(*identity, configured.names_of(&mark.name));
        }
        found
    }

    /// Every meter, each with a name of its own. `is_database_later` says whose names are the latest.
    pub(in crate::store) fn match_with<'a>(
        &'a self,
        stored: &'a [IdentifiedMeter],
        is_database_later: bool,
        specs: &[Arc<MeterSpec>],
    ) -> Vec<MatchedMeter<'a>> {
        let configured = Configured::new(specs);
        let found = self.stored_meters(stored, &configured);
        let marked_names: HashSet<&str> = self.meters.values().map(|mark| &*mark.name).collect();
        // A config that went back with the database still finds the meter under its stored name.
        let keeps_stored_name = |stored: &str, marked: &str| {
            let names = configured.names_of(marked);
            let is_found_by_it = names.is_empty() || names.contains(&stored);
            is_database_later || (is_found_by_it && !marked_names.contains(stored))
        };
        let mut meters = Vec::new();
        for (identity, mark) in &self.meters {
            let stored = found.get(identity).copied();
            let kept = stored.filter(|stored| keeps_stored_name(&stored.name, &mark.name));
            meters.push(MatchedMeter {
                name: kept.map_or(&mark.name, |stored| &stored.name).clone(),
                identity: stored.map_or(*identity, |stored| stored.identity),
                stored,
                mark: Some(mark),
            });
        }
        let marked: HashSet<Identity> = meters.iter().map(|meter| meter.identity).collect();
        let unmarked = stored
            .iter()
            .filter(|meter| !marked.contains(&meter.identity));
        meters.extend(unmarked.map(|stored| MatchedMeter {
            name: stored.name.clone(),
            identity: stored.identity,
            stored: Some(stored),
            mark: None,
        }));

        if is_database_later {
            meters.sort_by_key(|meter| meter.stored.is_none());
        }
        let mut taken = HashSet::new();
        for meter in &mut meters {
            if !taken.insert(meter.name.clone()) {
                meter.name = spare_name(&meter.name, meter.identity);
            }
        }
        meters
    }
}
