//! Turns a meter's changes of flags into events, and into audit entries with the chatter limited.

use crate::accounting::Moment;
use crate::live::{FlagChange, SharedState};
use crate::physics::flags::{Flag, Flags};
use crate::store::audit::AuditEntry;
use crate::time::Time;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

/// A meter may log this many changes in a row, and then one in each period.
const BURST: u32 = 20;
const PERIOD: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct FlagLog {
    announced: Flags,
    audited: Flags,
    /// When the allowance is whole again.
    allowance_full_at: Duration,
    passed_over: u64,
}

/// Each flag that differs, and whether it is now raised.
fn differences(before: Flags, after: Flags) -> impl Iterator<Item = (Flag, bool)> {
    let cleared = before.without(after).iter().map(|flag| (flag, false));
    let raised = after.without(before).iter().map(|flag| (flag, true));
    cleared.chain(raised)
}

impl FlagLog {
    pub(super) fn follow(
        &mut self,
        meter: &Arc<str>,
        flags: Flags,
        moment: Moment,
        shared: &SharedState,
        audit: &mut VecDeque<AuditEntry>,
    ) {
        let (now, time) = (moment.monotonic, moment.wall);
        let changed = flags != self.announced;
        if changed {
            differences(self.announced, flags).for_each(|(flag, raised)| {
                shared.announce(FlagChange {
                    meter: meter.clone(),
                    flag,
                    raised,
                    time,
                })
            });
            self.announced = flags;
        } else if flags == self.audited && self.passed_over == 0 {
            return;
        }
        if self.allowance_full_at >= now + BURST * PERIOD - PERIOD / 2 {
            self.passed_over += u64::from(changed);
            return;
        }
        self.allowance_full_at = self.allowance_full_at.max(now) + PERIOD;
        self.catch_up(meter, time, audit);
    }

    /// Logs the net change since the last entry, and how many changes it stands for.
    pub(super) fn catch_up(&mut self, meter: &str, time: Time, audit: &mut VecDeque<AuditEntry>) {
        let flags = self.announced;
        if self.passed_over > 0 {
            audit.push_back(
                AuditEntry::at(time, meter, "flags_chattered", "changes not listed")
                    .change("", std::mem::take(&mut self.passed_over)),
            );
        }
        let entry = |(flag, raised)| {
            AuditEntry::at(
                time,
                meter,
                if raised {
                    "flag_raised"
                } else {
                    "flag_cleared"
                },
                flag,
            )
        };
        audit.extend(differences(std::mem::replace(&mut self.audited, flags), flags).map(entry));
    }
}
