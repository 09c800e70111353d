//! Inputs for the meters' gaps, from a historian's export.

use super::flow_time::Means;
use super::player::Player;
use super::table::{ReadOptions, Table, Wanted};
use crate::config::Config;
use crate::meter::channel::Channel;
use crate::meter::spec::MeterSpec;
use crate::meter::summary::{MINUTE, Minute};
use crate::physics::input::Input;
use crate::records::fill::Filler;
use anyhow::{Result, ensure};
use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// A meter, and its times with no inputs.
pub(crate) struct Wish {
    pub spec: Arc<MeterSpec>,
    pub holes: Vec<Range<i64>>,
}

pub(crate) struct Filling {
    /// For each wish.
    pub minutes: Vec<Vec<Minute>>,
    /// What the user should know about the file.
    pub notes: Vec<String>,
}

/// A row stands until the next, as in a replay.
struct LastRow {
    time: i64,
    flows_until: i64,
}

struct Follower {
    player: Player,
    filler: Filler,
    last: Option<LastRow>,
    warm_up: i64,
}

/// The milliseconds for which a meter must have run to fill its averages, and to know a frozen tag.
fn warm_up(spec: &MeterSpec) -> i64 {
    let tags = spec.channels.iter().filter_map(Channel::tag);
    let memories = tags.flat_map(|tag| [tag.frozen_after.unwrap_or_default(), tag.hold]);
    let longest = memories.fold(spec.tap.averaging.max(spec.tap.hold), Duration::max);
    let millis = i64::try_from(longest.as_millis()).unwrap_or(i64::MAX);
    millis.saturating_add(10 * MINUTE)
}

impl Follower {
    fn reach(&mut self, time: i64, max_gap: i64) {
        match self.last.take() {
            Some(last) if time - last.time <= max_gap => {
                self.filler.count(last.time..time.min(last.flows_until));
                if last.flows_until < time {
                    self.filler.rest();
                    self.filler.count(last.flows_until..time);
                }
            }
            _ => self.filler.count(time..time),
        }
    }
}

/// A column that is called just `dp` fits every meter, but it is one well's.
fn refuse_shared_dps(table: &Table, wanted: &[Wanted], present: &[&mut Follower]) -> Result<()> {
    let mut owners = HashMap::new();
    let places = present
        .iter()
        .flat_map(|follower| follower.player.wanted.clone());
    for place in places.filter(|place| wanted[*place].input == Some(Input::Dp)) {
        let (Some(series), own) = (table.series_of(place), &wanted[place]) else {
            continue;
        };
        let other: &Wanted = owners.entry(series).or_insert(own);
        let is_named_for_both =
            own.names == other.names && table.name_of(place) != Some(&own.title);
        ensure!(
            own.meter == other.meter || is_named_for_both,
            "the file's DP would fill both {} and {}. Say whose it is with --meter",
            other.meter,
            own.meter
        );
    }
    Ok(())
}

pub(crate) fn fill_from(
    path: &Path,
    wishes: Vec<Wish>,
    config: &Config,
    options: &ReadOptions,
    means: Means,
) -> Result<Filling> {
    let (mut wanted, mut followers) = (Vec::new(), Vec::new());
    for Wish { spec, holes } in wishes {
        let player = Player::new(&spec, &mut wanted);
        followers.push(Follower {
            player,
            filler: Filler::new(holes),
            last: None,
            warm_up: warm_up(&spec),
        });
    }
    let table = Table::open(path, &wanted, config, options)?;
    ensure!(
        table.has_times(),
        "{} has no times, so it cannot fill a gap",
        path.display()
    );
    let (mut present, mut absent): (Vec<_>, Vec<_>) = followers
        .iter_mut()
        .partition(|follower| follower.player.is_in(&table, &wanted));
    for follower in &mut present {
        follower.player.fit_to(&table, means)?;
    }
    refuse_shared_dps(&table, &wanted, &present)?;
    let max_gap = table.timing.max_gap.as_millis() as i64;
    let mut notes = vec![table.account.clone()];
    let remarks = table.each_row(|row| {
        let time = row.time().unwrap_or_default();
        let millis = time.as_millisecond();
        for follower in &mut present {
            let wanted = follower.player.wanted.clone();
            if !wanted.clone().any(|index| row.is_fresh(index)) {
                continue;
            }
            follower.reach(millis, max_gap);
            let lead = follower.warm_up.saturating_add(max_gap);
            if follower.filler.is_within(lead, millis) {
                let samples: Vec<_> = wanted.map(|index| row.sample(index)).collect();
                let played = follower.player.play(Some(time), &samples);
                follower
                    .filler
                    .observe(follower.player.meter(), &played.reading);
                let flowing = played
                    .flow_time
                    .map_or(max_gap, |time| time.as_millis().min(1 << 50) as i64);
                follower.last = Some(LastRow {
                    time: millis,
                    flows_until: millis.saturating_add(flowing),
                });
            }
        }
        Ok(())
    })?;
    notes.extend(remarks);
    absent.retain(|follower| follower.filler.has_holes());
    if !absent.is_empty() {
        let names: Vec<&str> = absent
            .iter()
            .take(20)
            .map(|follower| follower.player.name())
            .collect();
        notes.push(format!(
            "{} meters with gaps lack inputs in the file: {}",
            absent.len(),
            names.join(", ")
        ));
    }
    let minutes = followers
        .into_iter()
        .map(|follower| follower.filler.finish());
    Ok(Filling {
        minutes: minutes.collect(),
        notes,
    })
}
