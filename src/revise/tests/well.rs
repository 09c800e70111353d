//! Simulated wells, run second by second into a database as the gateway does it.

use crate::accounting::{MeterState, Moment, PeriodKind, Runner, Scan};
use crate::config::Config;
use crate::meter::channel::Sample;
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Fault;
use crate::physics::input::Input;
use crate::revise::recalc::{Outcome, Recalculation};
use crate::store::outbox::{MeterList, Outbox};
use crate::store::records::Search;
use crate::store::revisions::{self, Revised};
use crate::store::samples::HistorySample;
use crate::store::{self, Committer, MeterId};
use crate::time::{Calendar, HOUR, SECOND, Time};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, StandardNormal};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tempfile::TempDir;

/// 2026-03-01, at midnight.
pub(crate) const START: Time = Time(1_772_323_200_000);
pub(crate) const METER: MeterId = MeterId(1);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Well {
    Steady,
    Plunger,
    Slugging,
    /// Its DP swings by half, once in so many seconds.
    Swinging {
        period: u32,
    },
    /// Steady, but its third tap fails for 40 s in every five minutes.
    Faulty,
}

/// In kPa, barg and °C.
struct Signals {
    dp: f64,
    plr: f64,
    pressure: f64,
    temperature: f64,
}

impl Well {
    fn scan(self, second: i64, random: &mut StdRng) -> Signals {
        let mut noise =
            |deviation: f64| deviation * Distribution::<f64>::sample(&StandardNormal, random);
        let time = second as f64;
        let (dp, plr) = match self {
            Well::Steady | Well::Faulty => (50.0, 0.65),
            // Open for 7 minutes in 17: a surge that dies away, with the liquid at its start.
            Well::Plunger => match time % 1020.0 {
                open @ ..420.0 => (
                    8.0 + 150.0 * (-open / 50.0).exp(),
                    0.632 + 0.05 * (-open / 25.0).exp(),
                ),
                _ => (0.0, 0.0),
            },
            Well::Swinging { period } => {
                let phase = std::f64::consts::TAU * time / f64::from(period);
                (30.0 * (1.0 + 0.5 * phase.sin()), 0.665)
            }
            Well::Slugging => {
                let slug = (time / 7.3).sin().max(0.0).powi(6) * (1.0 + 0.5 * (time / 61.0).sin());
                (35.0 * (1.0 + 0.9 * slug), 0.634 + 0.035 * slug)
            }
        };
        let has_failed = self == Well::Faulty && (100..140).contains(&(second % 300));
        Signals {
            dp: dp * (1.0 + noise(0.02)),
            plr: if has_failed {
                f64::NAN
            } else {
                plr + noise(0.002)
            },
            pressure: 40.0 + dp / 30.0 + noise(0.05),
            temperature: 30.0 + noise(0.1),
        }
    }
}

pub(crate) struct Site {
    pub folder: TempDir,
    pub config: Config,
}

/// `more` goes into each meter's table.
pub(crate) fn config(bore: f64, more: &str, meters: usize) -> Config {
    Config::parse(&config_text(bore, more, meters), "wetgas.toml".as_ref()).unwrap()
}

pub(crate) fn config_text(bore: f64, more: &str, meters: usize) -> String {
    let meter = |number| {
        format!(
            r#"[[meter]]
            name = "W{number}"
            element = {{ type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "{bore} mm" }}
            gas = {{ model = "gerg-2008", composition = {{ methane = 90, ethane = 6, propane = 2, nitrogen = 2 }} }}
            chain = {{ over_reading = "steven-2011", liquid = "plr-iso-11583" }}
            inputs.dp = {{ unit = "kPa", range = [0, 250] }}
            inputs.ppl = {{ unit = "kPa" }}
            inputs.pressure = {{ unit = "barg" }}
            inputs.temperature = {{ unit = "degC" }}
            inputs.liquid_density = "800 kg/m3"
            inputs.water_liquid_ratio = 0.2
            {more}
            "#
        )
    };
    (1..=meters).map(meter).collect()
}

/// With no well, the link is down.
pub(crate) fn samples(
    spec: &MeterSpec,
    well: Option<Well>,
    second: i64,
    random: &mut StdRng,
) -> Vec<Sample> {
    let signals = well.unwrap_or(Well::Steady).scan(second, random);
    let value = |input| match input {
        Input::Dp => signals.dp,
        Input::Ppl => signals.dp * signals.plr,
        Input::Pressure => signals.pressure,
        _ => signals.temperature,
    };
    let sample = |value: f64| match well {
        Some(_) if value.is_finite() => Sample::Good(value),
        _ => Sample::Failed(Fault::NoCommunication),
    };
    spec.channels
        .iter()
        .map(|channel| sample(value(channel.input)))
        .collect()
}

pub(crate) fn open_store(folder: &TempDir) -> Committer {
    Committer::resume(folder.path(), &Calendar::UTC, &[])
        .unwrap()
        .0
}

/// One meter in a gateway.
pub(crate) struct Running {
    pub runner: Runner,
    random: StdRng,
}

impl Running {
    pub(crate) fn new(spec: &Arc<MeterSpec>, seed: u64) -> Running {
        let mut runner = Runner::new(spec.clone(), spec.longest_step());
        runner.set_state(MeterState::new(START, &Calendar::UTC));
        runner.calendar = Some(Calendar::UTC);
        runner.record_inputs([Time::ALWAYS]);
        Running {
            runner,
            random: StdRng::seed_from_u64(seed),
        }
    }

    /// With no well, its link is down.
    pub(crate) fn step(&mut self, well: Option<Well>, second: i64, outbox: &mut Outbox) {
        let spec = self.runner.spec().clone();
        let samples = samples(&spec, well, second, &mut self.random);
        let moment = Moment {
            monotonic: Duration::from_secs(second as u64),
            wall: START + SECOND.times(second),
            is_dated: true,
        };
        let reading = self.runner.step(&Scan::new(moment, &samples));
        let name = spec.name.as_str().into();
        outbox.take_closed(&name, &mut self.runner);
        if second % 10 == 0 {
            let sample = HistorySample::new(moment.wall, 0, &reading, &self.runner.totals());
            outbox.history.push_back((name, sample));
        }
    }
}

impl Site {
    /// Runs one meter for whole hours, with its link down in some seconds. `edit` sees what is to be stored.
    pub(crate) fn run(
        config: Config,
        well: Well,
        hours: i64,
        outage: Range<i64>,
        edit: impl Fn(&mut Outbox),
    ) -> Site {
        let (folder, mut outbox) = (TempDir::new().unwrap(), Outbox::default());
        let mut running = Running::new(&config.meters[0], 1);
        for second in 0..=hours * 3600 {
            running.step(
                (!outage.contains(&second)).then_some(well),
                second,
                &mut outbox,
            );
        }
        outbox.meter_lists.push_back(MeterList {
            time: START,
            meters: config.meters.clone(),
        });
        outbox.states.push(("W1".into(), running.runner.state()));
        edit(&mut outbox);
        open_store(&folder)
            .commit(&outbox, &config.history, START)
            .unwrap();
        Site { folder, config }
    }

    pub(crate) fn connection(&self) -> rusqlite::Connection {
        store::open_for_reading(self.folder.path()).unwrap()
    }

    pub(crate) fn hours(&self) -> Vec<Revised> {
        let all = START..START + HOUR.times(24);
        revisions::of_meter(
            &self.connection(),
            METER,
            PeriodKind::Hourly,
            &all,
            Search::Whole,
        )
        .unwrap()
    }

    pub(crate) fn with_recalculation<T>(
        &self,
        config: &Config,
        act: impl FnOnce(Recalculation, &rusqlite::Connection) -> T,
    ) -> T {
        let connection = self.connection();
        // As plain `recalc` has it.
        let starts = START..START + HOUR.times(24);
        let mut timeline =
            store::timeline::read(&connection, &config.meters[0], starts.end).unwrap();
        timeline.add(timeline.backdating(starts.clone()).changes);
        let recalculation = Recalculation {
            timeline: &timeline,
            meter: METER,
            starts,
            inputs: Default::default(),
            estimates: false,
            baselines: &[],
        };
        act(recalculation, &connection)
    }

    pub(crate) fn recalculate(&self, config: &Config) -> Outcome {
        self.with_recalculation(config, |recalculation, connection| {
            recalculation.run(connection, || ()).unwrap()
        })
    }
}
