//! Simulated wells, run second by second into a database as the gateway does it.

use crate::config::Config;
use crate::meter::calendar::{HOUR, timestamp};
use crate::meter::channel::Sample;
use crate::meter::ledger::{Books, Ledger, PeriodKind};
use crate::meter::recorder::Recorder;
use crate::meter::spec::MeterSpec;
use crate::meter::supplement::{AllTotals, Counter, FullLedger};
use crate::meter::{Meter, Now};
use crate::physics::flags::Fault;
use crate::physics::input::Input;
use crate::records::recalc::{Outcome, Task};
use crate::store::outbox::{FullSample, FullState, Outbox};
use crate::store::read::{EnteredTests, Search};
use crate::store::revisions::{self, Revised};
use crate::store::{self, Writer, config_id};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand_distr::{Distribution, StandardNormal};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;
use tempfile::TempDir;

/// 2026-03-01, at midnight.
pub(super) const START: i64 = 1_772_323_200_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Well {
    Steady,
    Plunger,
    Slugging,
    /// Steady, but its third tap fails for 40 s in every five minutes.
    Faulty,
}

/// In kPa, barg and °C.
struct Scan {
    dp: f64,
    plr: f64,
    pressure: f64,
    temperature: f64,
}

impl Well {
    fn scan(self, second: i64, random: &mut StdRng) -> Scan {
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
            Well::Slugging => {
                let slug = (time / 7.3).sin().max(0.0).powi(6) * (1.0 + 0.5 * (time / 61.0).sin());
                (35.0 * (1.0 + 0.9 * slug), 0.634 + 0.035 * slug)
            }
        };
        let has_failed = self == Well::Faulty && (100..140).contains(&(second % 300));
        Scan {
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

pub(super) struct Site {
    pub folder: TempDir,
    pub config: Config,
}

/// `more` goes into each meter's table.
pub(super) fn config(bore: f64, more: &str, meters: usize) -> Config {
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
    let text: String = (1..=meters).map(meter).collect();
    Config::parse(&text, "wetgas.toml".as_ref()).unwrap()
}

/// One meter in a gateway.
pub(super) struct Running {
    meter: Meter,
    counter: Counter,
    ledger: FullLedger,
    recorder: Recorder,
    random: StdRng,
}

impl Running {
    pub(super) fn new(spec: &Arc<MeterSpec>, seed: u64) -> Running {
        let calendar = config(60.0, "", 1).site.calendar;
        Running {
            meter: Meter::new(spec.clone()),
            counter: Counter::resume(AllTotals::default(), true),
            ledger: Ledger::open(START, &calendar).into(),
            recorder: Recorder::default(),
            random: StdRng::seed_from_u64(seed),
        }
    }

    pub(super) fn state(&self) -> FullState {
        FullState {
            totals: self.counter.totals(),
            ledger: self.ledger.clone(),
            ..FullState::new(self.ledger.main.clone())
        }
    }

    /// With no well, its link is down.
    pub(super) fn step(
        &mut self,
        well: Option<Well>,
        second: i64,
        site: &Config,
        outbox: &mut Outbox,
    ) {
        let (spec, wall) = (self.meter.spec().clone(), START + 1000 * second);
        let scan = well.unwrap_or(Well::Steady).scan(second, &mut self.random);
        let sample = |input| match input {
            Input::Dp => scan.dp,
            Input::Ppl => scan.dp * scan.plr,
            Input::Pressure => scan.pressure,
            _ => scan.temperature,
        };
        let values = spec.channels.iter().map(|channel| sample(channel.input));
        let sample = |value: f64| match well {
            Some(_) if value.is_finite() => Sample::Good(value),
            _ => Sample::Failed(Fault::NoCommunication),
        };
        let now = Now {
            monotonic: Duration::from_secs(second as u64),
            wall: timestamp(wall),
        };
        let reading = self
            .meter
            .step(now, &values.map(sample).collect::<Vec<_>>());

        let slice = self
            .counter
            .advance(now.monotonic, &reading, spec.longest_step());
        let mut books = Books {
            calendar: &site.site.calendar,
            config: &config_id(&spec),
            closed: &mut Vec::new(),
        };
        let name: Arc<str> = spec.name.as_str().into();
        for record in self.ledger.account(slice.as_ref(), wall, &mut books) {
            outbox.records.push_back((name.clone(), record));
        }
        self.recorder.count(wall - 1000..wall, |minute| {
            outbox.inputs.push_back((name.clone(), minute))
        });
        self.recorder.observe(&self.meter, &reading);
        if second % 10 == 0 {
            outbox.history.push_back((
                name,
                FullSample::new(wall, 0, &reading, &self.counter.totals()),
            ));
        }
    }
}

impl Site {
    /// Runs one meter for whole hours, with its link down in some seconds. `spoil` sees what is to be stored.
    pub(super) fn run(
        config: Config,
        well: Well,
        hours: i64,
        outage: Range<i64>,
        spoil: impl Fn(&mut Outbox),
    ) -> Site {
        let (folder, mut outbox) = (TempDir::new().unwrap(), Outbox::default());
        let mut running = Running::new(&config.meters[0], 1);
        for second in 0..=hours * 3600 {
            running.step(
                (!outage.contains(&second)).then_some(well),
                second,
                &config,
                &mut outbox,
            );
        }
        outbox.rosters.push_back((START, config.meters.clone()));
        outbox.states.push(("W1".into(), running.state()));
        spoil(&mut outbox);
        let mut writer = Writer::open(folder.path()).unwrap().0;
        writer
            .commit_outbox(&outbox, &config.history, START)
            .unwrap();
        Site { folder, config }
    }

    pub(super) fn connection(&self) -> rusqlite::Connection {
        store::open_for_reading(self.folder.path()).unwrap()
    }

    pub(super) fn hours(&self) -> Vec<Revised> {
        let all = START..START + 24 * HOUR;
        revisions::of_meter(
            &self.connection(),
            1,
            PeriodKind::Hourly,
            &all,
            Search::Whole,
        )
        .unwrap()
    }

    pub(super) fn with_task<T>(
        &self,
        config: &Config,
        act: impl FnOnce(Task, &rusqlite::Connection) -> T,
    ) -> T {
        let connection = self.connection();
        let task = Task {
            spec: &config.meters[0],
            meter: 1,
            starts: START..START + 24 * HOUR,
            filled: &[],
            estimates: false,
            discarded: None,
            entered: &EnteredTests::read(&connection).unwrap(),
        };
        act(task, &connection)
    }

    pub(super) fn recalculate(&self, config: &Config) -> Outcome {
        self.with_task(config, |task, connection| {
            task.run(connection, || ()).unwrap()
        })
    }
}
