//! A kill between a commit and its mark, played by putting the earlier mark files back.

use super::FILE_NAMES;
use crate::accounting::{MeterState, Sum};
use crate::config::Config;
use crate::store::outbox::{MeterList, Outbox};
use crate::store::recovery::Resumed;
use crate::store::session::FEW_METERS;
use crate::store::{self, Committer, backups};
use crate::time::{Calendar, DAY, HOUR, Millis, SECOND, Time};
use std::collections::BTreeMap;
use std::sync::Arc;
use tempfile::TempDir;

const START: Time = Time(1_777_600_000_000);

#[derive(Clone, Copy, Debug)]
enum Step {
    Run(Millis),
    Reset(&'static str),
    Rename(&'static str, &'static str),
    Add(&'static str),
    /// The gateway is off for so long, and then runs for a second.
    Stop(Millis),
}

const STEPS: [Step; 14] = [
    Step::Run(SECOND),
    Step::Run(SECOND),
    Step::Reset("W0"),
    Step::Run(SECOND),
    Step::Rename("W0", "SPARE"),
    Step::Rename("W1", "W0"),
    Step::Rename("SPARE", "W1"),
    Step::Run(HOUR.times(2)),
    Step::Run(SECOND),
    Step::Stop(DAY.times(30)),
    Step::Rename("W0", "NEW"),
    Step::Add("W0"),
    Step::Run(SECOND),
    Step::Reset("W0"),
];

/// In kg of gas, by name.
type GasTotals = BTreeMap<Arc<str>, f64>;

fn gas_totals<'a>(states: impl IntoIterator<Item = (&'a Arc<str>, &'a MeterState)>) -> GasTotals {
    let total =
        |(name, state): (&Arc<str>, &MeterState)| (name.clone(), state.totals.amount(Sum::GasMass));
    states.into_iter().map(total).collect()
}

struct Site {
    folder: TempDir,
    committer: Committer,
    states: BTreeMap<Arc<str>, MeterState>,
    now: Time,
}

impl Site {
    fn new(meters: usize) -> Site {
        let folder = TempDir::new().unwrap();
        let (committer, _) = Committer::resume(folder.path(), &Calendar::UTC, &[]).unwrap();
        let mut site = Site {
            folder,
            committer,
            states: BTreeMap::new(),
            now: START,
        };
        for number in 0..meters {
            let mut state = MeterState::new(START, &Calendar::UTC);
            state
                .totals
                .set(Sum::GasMass, Some(1e6 * (number + 1) as f64));
            site.states.insert(format!("W{number}").into(), state);
        }
        site.commit(Some(site.config(None)));
        site
    }

    fn config(&self, renaming: Option<Step>) -> Config {
        let meter = |name: &Arc<str>| {
            let formerly = match renaming {
                Some(Step::Rename(from, to)) if to == &**name => format!("formerly = '{from}'"),
                _ => String::new(),
            };
            format!(
                "[[meter]]\nname = '{name}'\n{formerly}
                element = {{ type = 'orifice', taps = 'flange', pipe_diameter = '100 mm', bore = '60 mm' }}
                gas = {{ model = 'gerg-2008', composition = {{ methane = 100 }} }}
                chain = {{}}
                inputs = {{ dp = '50 kPa', pressure = '17 barg', temperature = '30 degC' }}\n"
            )
        };
        let text: String = self.states.keys().map(meter).collect();
        Config::parse(&text, "wetgas.toml".as_ref()).unwrap()
    }

    fn commit(&mut self, new_config: Option<Config>) {
        let list = new_config.map(|config| MeterList {
            time: self.now,
            meters: config.meters,
        });
        let outbox = Outbox {
            meter_lists: list.into_iter().collect(),
            states: self.states.clone().into_iter().collect(),
            ..Outbox::default()
        };
        let limits = Config::parse("", "wetgas.toml".as_ref()).unwrap().history;
        self.committer.commit(&outbox, &limits, self.now).unwrap();
    }

    /// Each meter counts 1 kg.
    fn run(&mut self, length: Millis) {
        self.now += length;
        for state in self.states.values_mut() {
            let total = state.totals.amount(Sum::GasMass) + 1.0;
            state.totals.set(Sum::GasMass, Some(total));
            state.ledger.accounted_until = self.now;
        }
    }

    fn restart(&mut self) -> Resumed {
        let meters = self.config(None).meters;
        let resumed;
        (self.committer, resumed) =
            Committer::resume(self.folder.path(), &Calendar::UTC, &meters).unwrap();
        resumed
    }

    /// With one commit.
    fn play(&mut self, step: Step) {
        match step {
            Step::Run(length) => self.run(length),
            Step::Reset(name) => {
                let state = self.states.get_mut(name).unwrap();
                state.reset_totals(&state.totals.clone());
            }
            Step::Rename(from, to) => {
                let state = self.states.remove(from).unwrap();
                self.states.insert(to.into(), state);
            }
            Step::Add(name) => {
                self.states
                    .insert(name.into(), MeterState::new(self.now, &Calendar::UTC));
            }
            Step::Stop(length) => {
                self.restart();
                self.run(length + SECOND);
            }
        }
        let has_list = !matches!(step, Step::Run(_) | Step::Reset(_));
        self.commit(has_list.then(|| self.config(Some(step))));
    }

    fn play_without_mark(&mut self, step: Step) {
        let paths = FILE_NAMES.map(|name| self.folder.path().join(name));
        let earlier = paths
            .clone()
            .map(|path| std::fs::read(path).unwrap_or_default());
        self.play(step);
        for (path, bytes) in paths.iter().zip(earlier) {
            std::fs::write(path, bytes).unwrap();
        }
    }

    fn back_up(&self, name: &str) {
        store::backup(self.folder.path(), &self.folder.path().join(name)).unwrap();
    }

    fn restore(&mut self, name: &str) -> Resumed {
        self.restart();
        let (folder, by) = (self.folder.path(), store::audit::Actor::now("tester"));
        backups::restore(folder, &folder.join(name), by).unwrap();
        self.restart()
    }
}

#[test]
fn a_kill_before_any_mark_raises_no_alarm_and_leaves_no_ghost() {
    for meters in [2, FEW_METERS + 2] {
        for (place, step) in STEPS.into_iter().enumerate() {
            let mut site = Site::new(meters);
            STEPS[..place].iter().for_each(|step| site.play(*step));
            let published = gas_totals(&site.states);
            site.play_without_mark(step);
            let resumed = site.restart();
            let case = format!("{meters} meters, step {place}: {step:?}");
            assert!(resumed.repairs.is_empty(), "{case}: {:?}", resumed.repairs);
            // A short run of many meters is in the mark alone.
            let is_deferred = meters > FEW_METERS && matches!(step, Step::Run(SECOND));
            let expected = if is_deferred {
                published
            } else {
                gas_totals(&site.states)
            };
            assert_eq!(gas_totals(&resumed.states), expected, "{case}");
        }
    }
}

#[test]
fn a_backup_from_before_any_step_gives_each_meter_its_own_total() {
    for place in 0..STEPS.len() {
        let mut site = Site::new(2);
        STEPS[..place].iter().for_each(|step| site.play(*step));
        site.back_up("old.db");
        STEPS[place..].iter().for_each(|step| site.play(*step));
        let expected = gas_totals(&site.states);
        assert_eq!(
            gas_totals(&site.restore("old.db").states),
            expected,
            "{place}"
        );

        site.play(Step::Stop(SECOND));
        let connection = store::open_for_reading(site.folder.path()).unwrap();
        let meters = store::meters::all(&connection).unwrap().into_iter();
        let ids: Vec<_> = meters.map(|meter| (meter.name, meter.id.0)).collect();
        let expected = [("NEW", 2), ("W0", 3), ("W1", 1)].map(|(name, id)| (name.to_owned(), id));
        assert_eq!(ids, expected, "{place}");
    }
}

#[test]
fn a_meter_is_the_same_in_the_database_that_follows_a_lost_one() {
    let mut site = Site::new(2);
    site.back_up("old.db");
    site.restart();
    std::fs::remove_file(site.folder.path().join(store::FILE_NAME)).unwrap();
    assert_eq!(site.restart().repairs.len(), 2);
    STEPS[4..].iter().for_each(|step| site.play(*step));
    let expected = gas_totals(&site.states);
    assert_eq!(gas_totals(&site.restart().states), expected);
    assert_eq!(gas_totals(&site.restore("old.db").states), expected);
}

#[test]
fn a_database_that_is_two_commits_ahead_of_the_mark_is_reported() {
    let mut site = Site::new(2);
    let paths = FILE_NAMES.map(|name| site.folder.path().join(name));
    let first = std::fs::read(&paths[1]).unwrap();
    site.play(Step::Run(HOUR));
    site.play(Step::Run(HOUR));
    paths
        .iter()
        .for_each(|path| std::fs::write(path, &first).unwrap());
    let repairs = site.restart().repairs;
    assert_eq!(repairs.len(), 2);
    assert!(repairs[0].cause.contains("ahead"));
}
