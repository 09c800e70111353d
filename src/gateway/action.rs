//! An operator's action is worked out on a copy, stored, and only then applied.

use crate::live::{Action, Reply};
use crate::meter::overrides::{Overrides, Refusal};
use crate::meter::supplement::AllTotals;
use crate::meter::{Meter, Now};
use crate::store::batch::AuditEntry;
use crate::store::outbox::FullState;

/// An action that waits for the next commit.
pub(super) struct Order {
    pub meter: String,
    pub user: String,
    pub action: Action,
    pub reply: Reply,
}

impl Order {
    pub(super) fn entry(&self, event: &str, wall: i64) -> AuditEntry {
        AuditEntry {
            user: self.user.clone(),
            ..AuditEntry::new(wall, &self.meter, event, self.action.name())
        }
    }

    /// Returns the entry for the audit log.
    pub(super) fn refuse(self, refusal: Refusal, wall: i64) -> AuditEntry {
        let (meter, user, action) = (&self.meter, &self.user, self.action.name());
        tracing::warn!(
            meter,
            user,
            action,
            "an operator's action was refused: {refusal}"
        );
        let entry = self.entry("operator_refused", wall).change("", &refusal);
        let _ = self.reply.send(Err(refusal));
        entry
    }

    pub(super) fn confirm(self, result: Option<f64>) {
        tracing::info!(
            meter = self.meter,
            user = self.user,
            action = self.action.name(),
            "an operator acted"
        );
        let _ = self.reply.send(Ok(result));
    }
}

pub(super) enum Effect {
    Overrides(Box<Overrides>),
    /// What had been counted when the reset was stored. The gas since then stays.
    Reset(AllTotals),
}

impl Effect {
    pub(super) fn apply(&self, state: &mut FullState) {
        match self {
            Effect::Overrides(overrides) => state.overrides = Some(overrides.clone()),
            Effect::Reset(counted) => {
                state.totals.subtract(counted);
                state.resets += 1;
            }
        }
    }
}

/// What an action would do.
pub(super) struct Proposal {
    pub effect: Effect,
    pub result: Option<f64>,
    /// For the audit log.
    pub old: String,
    pub new: String,
}

fn json(value: Option<impl serde::Serialize>) -> String {
    value
        .and_then(|value| serde_json::to_string(&value).ok())
        .unwrap_or_default()
}

pub(super) fn describe(totals: &AllTotals) -> String {
    let totals = totals.main;
    format!(
        "gas {} kg, liquid {} kg, gas {} Sm3",
        totals.gas_mass,
        totals.liquid_mass,
        totals.gas_standard.unwrap_or(0.0)
    )
}

fn setting(action: Action, meter: &Meter) -> String {
    let overrides = meter.overrides();
    match action {
        Action::EnterWellTest { .. } => json(meter.well_test()),
        Action::TakeDryBaseline => json(overrides.baseline.as_ref().map(|baseline| baseline.plr)),
        _ => overrides
            .hold
            .as_ref()
            .map(|hold| hold.until.to_string())
            .unwrap_or_default(),
    }
}

pub(super) fn propose(
    action: Action,
    meter: &Meter,
    totals: AllTotals,
    now: Now,
) -> Result<Proposal, Refusal> {
    let (mut changed, mut result) = (meter.clone(), None);
    match action {
        Action::EnterWellTest { gas, liquid, date } => {
            changed.enter_well_test(gas, liquid, date, now)?
        }
        Action::HoldInputs { seconds } => changed.hold_inputs(seconds, now)?,
        Action::ReleaseInputs => changed.release_inputs()?,
        Action::TakeDryBaseline => result = Some(changed.take_dry_baseline(now)?),
        Action::ResetTotals => {
            let (old, new) = (describe(&totals), describe(&AllTotals::default()));
            return Ok(Proposal {
                effect: Effect::Reset(totals),
                result,
                old,
                new,
            });
        }
    }
    Ok(Proposal {
        effect: Effect::Overrides(Box::new(changed.overrides().clone())),
        result,
        old: setting(action, meter),
        new: setting(action, &changed),
    })
}
