//! The PLR's mean over a sliding window, without the scans in which the two DPs do not belong together.

use std::collections::VecDeque;
use std::time::Duration;

/// Samples are pooled, so that a long window at a fast rate needs no more memory than this many.
const POOLS: f64 = 60.0;
/// A smaller step of ln PLR is never taken for a mismatch.
const LEAST_JUMP: f64 = 0.015;
/// Seconds. Scans that are further apart say nothing of each other.
const LONGEST_SCAN: f64 = 10.0;
/// Seconds that one DP may stay behind the other.
const LONGEST_LAG: f64 = 5.0;

#[derive(Clone, Copy, Debug)]
struct Bucket {
    seconds: f64,
    mean: f64,
}

#[derive(Clone, Debug, Default)]
struct Window(VecDeque<Bucket>);

impl Window {
    fn push(&mut self, value: f64, seconds: f64, length: f64) {
        if seconds >= length {
            self.0.clear();
            self.0.push_back(Bucket {
                seconds: length.max(1e-6),
                mean: value,
            });
            return;
        }
        match self.0.back_mut() {
            Some(bucket) if bucket.seconds < length / POOLS => {
                bucket.seconds += seconds;
                bucket.mean += (value - bucket.mean) * seconds / bucket.seconds;
            }
            _ => self.0.push_back(Bucket {
                seconds,
                mean: value,
            }),
        }
        let mut excess = self.seconds() - length;
        while excess > 0.0
            && let Some(oldest) = self.0.front_mut()
        {
            let cut = excess.min(oldest.seconds);
            oldest.seconds -= cut;
            excess -= cut;
            if oldest.seconds <= 1e-9 {
                self.0.pop_front();
            }
        }
    }

    fn seconds(&self) -> f64 {
        self.0.iter().map(|bucket| bucket.seconds).sum()
    }

    fn mean(&self) -> Option<f64> {
        // Summed as differences, so that a steady signal averages to exactly itself.
        let latest = self.0.back()?.mean;
        let offset: f64 = self
            .0
            .iter()
            .map(|bucket| bucket.seconds * (bucket.mean - latest))
            .sum();
        Some(latest + offset / self.seconds())
    }
}

/// The PLR's scatter from scan to scan, as a share of it.
#[derive(Clone, Copy, Debug, Default)]
struct Noise {
    deviation: f64,
    samples: u32,
    last_step: Option<f64>,
}

impl Noise {
    /// Takes second differences, which a slow surge hardly moves, and clips them against slugs.
    fn add(&mut self, step: f64) {
        let Some(last) = self.last_step.replace(step) else {
            return;
        };
        // For white noise, the mean size of a second difference is √(12/π) deviations.
        let mut sample = (step - last).abs() / 1.954;
        if self.is_known() {
            sample = sample.min(3.0 * self.deviation + 0.0005);
        }
        self.samples = (self.samples + 1).min(100);
        self.deviation += (sample - self.deviation) / f64::from(self.samples);
    }

    fn is_known(&self) -> bool {
        self.samples >= 8
    }

    /// The step of ln PLR that noise does not reach.
    fn jump(&self) -> f64 {
        let least = if self.is_known() {
            LEAST_JUMP
        } else {
            3.0 * LEAST_JUMP
        };
        (8.0 * self.deviation).max(least)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct DpPair {
    pub dp: f64,
    pub plr: f64,
}

/// How far the two DPs have moved, in ln.
struct Movement {
    dp: f64,
    loss: f64,
    plr: f64,
}

impl Movement {
    fn between(from: DpPair, to: DpPair) -> Movement {
        let (dp, plr) = ((to.dp / from.dp).ln(), (to.plr / from.plr).ln());
        Movement {
            dp: dp.abs(),
            loss: (dp + plr).abs(),
            plr,
        }
    }

    fn size(&self) -> f64 {
        self.dp.max(self.loss)
    }

    /// One DP has jumped and the other has not, which no flow can do.
    fn is_one_sided(&self) -> bool {
        self.size() > 0.1 && self.dp.min(self.loss) < 0.1 * self.size()
    }
}

/// Scans in a row that are kept out of the window.
#[derive(Clone, Copy, Debug)]
struct HeldBackScan {
    latest: DpPair,
    latest_seconds: f64,
    seconds: f64,
}

pub(super) struct Averaged {
    pub plr: f64,
    /// This scan's PLR less the mean, as far as noise cannot explain it.
    pub departure: f64,
    /// What is left of the noise in the mean, at k = 2.
    pub noise: f64,
    /// The noise of one scan, at k = 2.
    pub scan_noise: f64,
    pub is_out_of_step: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct TapAverage {
    window: Window,
    noise: Noise,
    time: Option<Duration>,
    previous: Option<DpPair>,
    /// The last that went into the window.
    accepted: Option<DpPair>,
    /// No second scan has yet agreed with the one in the window.
    is_provisional: bool,
    held_back: Option<HeldBackScan>,
    was_shut_in: bool,
}

impl TapAverage {
    /// Starts again. The transmitters' noise is still the same.
    pub(super) fn clear(&mut self) {
        let mut window = std::mem::take(&mut self.window);
        window.0.clear();
        let noise = Noise {
            last_step: None,
            ..self.noise
        };
        *self = TapAverage {
            window,
            noise,
            was_shut_in: self.was_shut_in,
            ..TapAverage::default()
        };
    }

    pub(super) fn shut_in(&mut self, now: Duration) {
        self.clear();
        self.time = Some(now);
        self.was_shut_in = true;
    }

    /// Each scan stands for the time since the one before it, and the first for `interval`.
    pub(super) fn push(
        &mut self,
        now: Duration,
        scan: DpPair,
        window: Duration,
        interval: Duration,
    ) -> Averaged {
        let length = window.as_secs_f64();
        let seconds = self
            .time
            .replace(now)
            .map_or(interval, |last| now.saturating_sub(last));
        let seconds = seconds.as_secs_f64().max(1e-6);
        let movement = self
            .previous
            .replace(scan)
            .map(|previous| Movement::between(previous, scan));

        let is_quick = seconds <= LONGEST_SCAN.min(length / 3.0);
        let is_out_of_step = is_quick && self.is_out_of_step(scan, movement.as_ref(), length);
        if is_out_of_step {
            self.hold_back(scan, seconds);
        } else {
            self.accept(scan, seconds, length);
        }
        self.was_shut_in = false;
        match movement {
            Some(movement) if movement.size() < 0.15 && seconds <= LONGEST_SCAN => {
                self.noise.add(movement.plr)
            }
            _ => self.noise.last_step = None,
        }

        let plr = self.window.mean().unwrap_or(scan.plr);
        let (deviation, departure) = (self.noise.deviation * plr, scan.plr - plr);
        let unexplained = (departure.powi(2) - (3.0 * deviation).powi(2))
            .max(0.0)
            .sqrt();
        let scans = (self.window.seconds() / seconds).max(1.0);
        Averaged {
            plr,
            departure: unexplained.copysign(departure),
            noise: 2.0 * deviation / scans.sqrt(),
            scan_noise: 2.0 * deviation,
            is_out_of_step,
        }
    }

    /// A DP that is scanned late can only make the PLR jump while the DPs are moving.
    fn is_out_of_step(&self, scan: DpPair, movement: Option<&Movement>, length: f64) -> bool {
        let waited = self.held_back.map_or(0.0, |held_back| held_back.seconds);
        let moved = movement.map_or(0.0, Movement::size);
        let Some(accepted) = self.accepted else {
            return self.was_shut_in || (moved > self.noise.jump() && waited < length);
        };
        let change = Movement::between(accepted, scan);
        let is_lagging = change.is_one_sided() && waited < LONGEST_LAG;
        let is_moving = moved > change.plr.abs() / 2.0 && waited < length;
        change.plr.abs() > self.noise.jump() && (is_lagging || is_moving)
    }

    fn hold_back(&mut self, latest: DpPair, latest_seconds: f64) {
        // Of two scans that disagree, the first may as well be the wrong one.
        if self.is_provisional {
            self.window.0.clear();
            self.accepted = None;
        }
        let seconds = latest_seconds + self.held_back.map_or(0.0, |held_back| held_back.seconds);
        self.held_back = Some(HeldBackScan {
            latest,
            latest_seconds,
            seconds,
        });
    }

    fn accept(&mut self, scan: DpPair, seconds: f64, length: f64) {
        if let Some(held_back) = self.held_back.take() {
            let jump = self.noise.jump();
            let has_lasted = Movement::between(held_back.latest, scan).plr.abs() <= jump;
            // Both DPs rose and came back: a short slug.
            let was_slug = self.accepted.is_some_and(|before| {
                let rise = Movement::between(before, held_back.latest);
                let has_returned = Movement::between(before, scan).dp < rise.dp / 3.0;
                has_returned && !rise.is_one_sided() && held_back.latest.dp > before.dp
            });
            if has_lasted || was_slug {
                self.window
                    .push(held_back.latest.plr, held_back.latest_seconds, length);
            }
        }
        self.is_provisional = self.window.0.is_empty();
        self.window.push(scan.plr, seconds, length);
        self.accepted = Some(scan);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each scan is a DP and a loss, a second after the last. A DP of 0 is shut in.
    fn play(scans: &[(f64, f64)]) -> Vec<Averaged> {
        let mut average = TapAverage::default();
        let mut results = Vec::new();
        for (second, (dp, loss)) in scans.iter().enumerate() {
            let now = Duration::from_secs(second as u64);
            if *dp == 0.0 {
                average.shut_in(now);
            } else {
                let scan = DpPair {
                    dp: *dp,
                    plr: loss / dp,
                };
                results.push(average.push(
                    now,
                    scan,
                    Duration::from_secs(20),
                    Duration::from_secs(1),
                ));
            }
        }
        results
    }

    #[test]
    fn a_late_dp_of_either_kind_never_reaches_the_mean() {
        let (high, low) = (vec![(30.0, 21.0); 12], vec![(10.0, 7.0); 12]);
        let ramp = vec![(1.0, 0.01), (4.0, 0.7), (12.0, 2.8), (30.0, 8.4)];
        let stories = [
            [high.clone(), vec![(10.0, 21.0)], low.clone()],
            [high.clone(), vec![(30.0, 7.0); 3], low.clone()],
            [vec![(0.0, 0.0)], vec![(0.1, 21.0)], high.clone()],
            [vec![(0.0, 0.0)], ramp, high.clone()],
        ];
        for [before, mismatched, after] in stories {
            let results = play(&[before, mismatched.clone(), after].concat());
            let flagged = results
                .iter()
                .filter(|result| result.is_out_of_step)
                .count();
            assert!((mismatched.len()..=mismatched.len() + 1).contains(&flagged));
            for result in results.iter().filter(|result| !result.is_out_of_step) {
                assert!((result.plr - 0.7).abs() < 1e-12, "{mismatched:?}");
            }
        }
    }

    #[test]
    fn slugs_count_in_the_mean_however_short() {
        for length in [1, 3] {
            let cycle = [vec![(20.0, 14.0); 20 - length], vec![(30.0, 24.0); length]].concat();
            let results = play(&[&cycle[..], &cycle, &cycle[..5]].concat());
            let last = results.last().unwrap();
            let expected = 0.7 + 0.1 * length as f64 / 20.0;
            assert!((last.plr - expected).abs() < 1e-9, "{}", last.plr);
            assert!((last.departure - (0.7 - expected)).abs() < 1e-3);
        }
    }
}
