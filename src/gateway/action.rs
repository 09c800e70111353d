//! An operator's action is worked out on a copy, stored, and only then applied.

use crate::accounting::{MeterState, Sum, Totals};
use crate::live::{Action, Reply};
use crate::meter::overrides::{Overrides, Refusal};
use crate::meter::{Meter, Now};
use crate::store::actions::StoredAction;
use crate::store::audit::AuditEntry;
use crate::time::Time;

/// An action that waits for the next commit.
pub(super) struct PendingAction {
    pub meter: String,
    pub user: String,
    pub kind: Action,
    pub reply: Reply,
}

impl PendingAction {
    pub(super) fn entry(&self, event: &str, wall: Time) -> AuditEntry {
        AuditEntry {
            user: self.user.clone(),
            ..AuditEntry::at(wall, &self.meter, event, self.kind.name())
        }
    }

    /// Returns the entry for the audit log.
    pub(super) fn refuse(self, refusal: Refusal, wall: Time) -> AuditEntry {
        let (meter, user, action) = (&self.meter, &self.user, self.kind.name());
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
            action = self.kind.name(),
            "an operator acted"
        );
        let _ = self.reply.send(Ok(result));
    }
}

pub(super) enum Effect {
    Overrides(Box<Overrides>),
    /// What had been counted when the reset was stored. The gas since then stays.
    Reset(Totals),
}

impl Effect {
    pub(super) fn apply(&self, state: &mut MeterState) {
        match self {
            Effect::Overrides(overrides) => state.overrides = Some(overrides.clone()),
            Effect::Reset(counted) => state.reset_totals(counted),
        }
    }
}

/// What an action would do.
pub(super) struct Proposal {
    pub effect: Effect,
    pub result: Option<f64>,
    /// `None` for a hold, which the stored inputs show.
    pub stored: Option<StoredAction>,
    /// For the audit log.
    pub old: String,
    pub new: String,
}

fn json(value: Option<impl serde::Serialize>) -> String {
    value
        .and_then(|value| serde_json::to_string(&value).ok())
        .unwrap_or_default()
}

pub(super) fn describe(totals: &Totals) -> String {
    let [gas, liquid, standard] =
        [Sum::GasMass, Sum::LiquidMass, Sum::GasStandard].map(|sum| totals.amount(sum));
    format!("gas {gas} kg, liquid {liquid} kg, gas {standard} Sm3")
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
    totals: Totals,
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
            let (old, new) = (describe(&totals), describe(&Totals::default()));
            return Ok(Proposal {
                effect: Effect::Reset(totals),
                stored: Some(StoredAction::Reset),
                result,
                old,
                new,
            });
        }
    }
    let overrides = changed.overrides();
    let stored = match action {
        Action::EnterWellTest { .. } => overrides.well_test.map(StoredAction::WellTest),
        Action::TakeDryBaseline => overrides.baseline.as_ref().map(StoredAction::of_baseline),
        _ => None,
    };
    Ok(Proposal {
        effect: Effect::Overrides(Box::new(overrides.clone())),
        stored,
        result,
        old: setting(action, meter),
        new: setting(action, &changed),
    })
}
