//! The pressure loss ratio: where it comes from, its average, and the checks between three DPs.

use crate::physics::element::ElementKind;
use crate::physics::flags::Finding;
use crate::physics::input::{Conditions, Input};
use std::collections::VecDeque;
use std::time::Duration;

/// Samples are pooled, so that a long window at a fast rate needs no more memory than this many.
const POOLS: f64 = 60.0;

/// The mean over a sliding window. Each sample stands for the time since the one before it.
#[derive(Clone, Debug, Default)]
pub(super) struct Average {
    /// Seconds, and the mean over them.
    pools: VecDeque<(f64, f64)>,
    last: Option<Duration>,
}

impl Average {
    pub(super) fn clear(&mut self) {
        self.pools.clear();
        self.last = None;
    }

    /// The first sample stands for `interval`.
    pub(super) fn push(
        &mut self,
        now: Duration,
        value: f64,
        window: Duration,
        interval: Duration,
    ) -> f64 {
        let window = window.as_secs_f64();
        let length = self
            .last
            .replace(now)
            .map_or(interval, |last| now.saturating_sub(last))
            .as_secs_f64()
            .max(1e-6);
        if length >= window {
            self.pools.clear();
            self.pools.push_back((window, value));
            return value;
        }
        match self.pools.back_mut() {
            Some((seconds, mean)) if *seconds < window / POOLS => {
                *seconds += length;
                *mean += (value - *mean) * length / *seconds;
            }
            _ => self.pools.push_back((length, value)),
        }
        let mut excess = self.pools.iter().map(|pool| pool.0).sum::<f64>() - window;
        while let Some(oldest) = self.pools.front_mut().filter(|_| excess > 0.0) {
            let cut = excess.min(oldest.0);
            (oldest.0, excess) = (oldest.0 - cut, excess - cut);
            if oldest.0 <= 1e-9 {
                self.pools.pop_front();
            }
        }
        // Summed as differences, so that a steady signal averages to exactly itself.
        let (seconds, offset) = self.pools.iter().fold((0.0, 0.0), |(time, sum), pool| {
            (time + pool.0, sum + pool.0 * (pool.1 - value))
        });
        value + offset / seconds
    }
}

/// The PLR from `ppl`, else from `recovered_dp`, and the input that gave it. Above 1 is real; zero or less is not.
pub(super) fn measured_plr(at: &Conditions) -> Option<(f64, Input)> {
    let dp = at[Input::Dp];
    let both = [
        (at[Input::Ppl] / dp, Input::Ppl),
        (1.0 - at[Input::RecoveredDp] / dp, Input::RecoveredDp),
    ];
    both.into_iter()
        .find(|(plr, _)| *plr > 0.0 && plr.is_finite())
}

/// Checks dp = ppl + recovered_dp, and names the swap that would explain a miss.
pub(super) fn check_three_dps(
    at: &Conditions,
    tolerance: f64,
    element: ElementKind,
    dry_plr: f64,
) -> Option<Finding> {
    let (dp, ppl, recovered) = (
        at[Input::Dp],
        at.get(Input::Ppl)?,
        at.get(Input::RecoveredDp)?,
    );
    let adds_up = |whole: f64, a: f64, b: f64| (whole - a - b).abs() <= tolerance * whole.abs();
    if adds_up(dp, ppl, recovered) {
        // The sum cannot see this swap, but a loss that no flow could give does.
        let swapped = match element {
            ElementKind::Venturi => ppl > 0.75 * dp,
            _ => ppl < 0.8 * dry_plr * dp && recovered > 0.9 * dry_plr * dp,
        };
        swapped.then_some(Finding::PplRecoveredSwapped)
    } else if adds_up(ppl, dp, recovered) {
        Some(Finding::DpPplSwapped)
    } else if adds_up(recovered, dp, ppl) {
        Some(Finding::DpRecoveredSwapped)
    } else {
        Some(Finding::DpSumMismatch)
    }
}
