//! Finds a stored meter's mark by the names that each has had, where the two share no identity.
//!
//! That is so for marks of version 1, and for a backup of a database that was lost before the marks' own began.

use super::{Mark, Marks};
use crate::accounting::Sum;
use crate::store::identities::{self, IdentifiedMeter, Identity};
use crate::store::states::{Checks, StoredState};
use rusqlite::{Connection, Result};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// How likely a mark is to be a stored meter's. Earlier fields count for more.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Evidence {
    /// They have the same name, and it cannot have changed hands between them.
    is_certain: bool,
    has_same_renamings: bool,
    /// Some other meter of the mark's names has counted too much to be the one.
    is_other_ruled_out: bool,
    has_same_first_name: bool,
    /// Of two meters that began with one name, the one that has given it up had it first.
    renamings: usize,
}

struct Candidate {
    mark: Identity,
    stored: Identity,
    evidence: Evidence,
}

/// Whether the database is as far on as the mark, so that it has had the same renamings.
fn is_current(stored: &StoredState, mark: &Mark) -> bool {
    let check = Checks::of(&stored.state).totals;
    stored.state.ledger.accounted_until >= mark.accounted_until
        || mark.progress.is_some_and(|progress| progress.base == check)
}

fn has_counted_more(stored: &StoredState, mark: &Mark) -> bool {
    let state = &stored.state;
    let has_more_gas = state.totals.amount(Sum::GasMass) > mark.totals.amount(Sum::GasMass);
    state.resets > mark.resets || (state.resets == mark.resets && has_more_gas)
}

impl Marks {
    fn candidates(
        &self,
        connection: &Connection,
        stored: &[IdentifiedMeter],
        states: &HashMap<Arc<str>, StoredState>,
    ) -> Result<Vec<Candidate>> {
        let logged = identities::former_names(connection)?;
        let by_name: HashMap<_, _> = stored.iter().map(|it| (&it.name, it.identity)).collect();
        let given_up: HashSet<&Arc<str>> = self.formerly.values().flatten().collect();
        let mut candidates = Vec::new();
        for (identity, mark) in &self.meters {
            let former = self.formerly.get(identity).map_or(&[][..], Vec::as_slice);
            let names = || [&mark.name].into_iter().chain(former);
            let is_ruled_out = |name| {
                states
                    .get(name)
                    .is_some_and(|it| has_counted_more(it, mark))
            };
            for name in names() {
                let Some(&stored) = by_name.get(name) else {
                    continue;
                };
                let is_current = states.get(name).is_some_and(|it| is_current(it, mark));
                let is_certain = *name == mark.name && (is_current || !given_up.contains(name));
                if is_ruled_out(name) && !is_certain {
                    continue;
                }
                let its_former = logged.get(&stored).map_or(&[][..], Vec::as_slice);
                let evidence = Evidence {
                    is_certain,
                    has_same_renamings: *name == mark.name
                        && !former.is_empty()
                        && former == its_former,
                    is_other_ruled_out: names().any(is_ruled_out),
                    has_same_first_name: names().last() == its_former.last().or(Some(name)),
                    renamings: former.len(),
                };
                candidates.push(Candidate {
                    mark: *identity,
                    stored,
                    evidence,
                });
            }
        }
        Ok(candidates)
    }

    /// Gives the marks the identities of their stored meters, as far as `formerly` tells.
    pub(in crate::store) fn follow_renamings(
        &mut self,
        connection: &Connection,
        stored: &[IdentifiedMeter],
        states: &HashMap<Arc<str>, StoredState>,
    ) -> Result<()> {
        if self.formerly.is_empty() {
            return Ok(());
        }
        let mut candidates = self.candidates(connection, stored, states)?;
        candidates.sort_by(|a, b| b.evidence.cmp(&a.evidence));
        let known: HashSet<Identity> = stored.iter().map(|meter| meter.identity).collect();
        for candidate in candidates {
            let is_free =
                !known.contains(&candidate.mark) && !self.meters.contains_key(&candidate.stored);
            if is_free && let Some(mark) = self.meters.remove(&candidate.mark) {
                self.meters.insert(candidate.stored, mark);
            }
        }
        Ok(())
    }
}
