//! A simulated week, told to one gateway on time and to another late. `WETGAS_WEEKS` sets how many seeds are played.

use super::gateway::Gateway;
use super::well::START;
use crate::accounting::{Moment, Record, Sum};
use crate::config::Config;
use crate::meter::channel::Sample;
use crate::meter::learning::{Liquids, SeparatorTest};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::physics::flags::Fault;
use crate::physics::input::Input;
use crate::revise::history_fill::{ChannelHistory, TimedSample};
use crate::store::audit::Actor;
use crate::store::{separator_tests, timeline};
use crate::time::{MINUTE, Millis, SECOND, Time};
use crate::timeline::{Change, typed_settings};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use std::ops::Range;

/// Time is counted in scans, which are this far apart.
const SCAN: Millis = SECOND.times(30);
const HOUR: usize = 120;
/// Each of the week's slots has one event of the plant, and one of the gateway.
const SLOT: usize = 8 * HOUR;
const WEEK: usize = 21 * SLOT;
const LIQUID_MODELS: [&str; 3] = ["plr-iso-11583", "learned", "well-test"];

/// The parts of the config file that the week edits.
#[derive(Clone, Copy)]
pub(super) struct File {
    liquid: &'static str,
    name: usize,
    description: usize,
    bore: f64,
    liquid_density: f64,
}

impl File {
    pub(super) fn new(liquid: &'static str, bore: f64) -> File {
        File {
            liquid,
            name: 0,
            description: 0,
            bore,
            liquid_density: 800.0,
        }
    }

    pub(super) fn config(self) -> Config {
        let File {
            liquid,
            name,
            description,
            bore,
            liquid_density,
        } = self;
        let formerly: Vec<String> = (0..name).rev().map(|name| format!("W{name}")).collect();
        let text = format!(
            r#"[[meter]]
            name = "W{name}"
            formerly = {formerly:?}
            description = "{description}"
            interval = "30 s"
            element = {{ type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "{bore} mm" }}
            gas = {{ model = "gerg-2008", composition = {{ methane = 90, ethane = 8, nitrogen = 2 }} }}
            chain = {{ over_reading = "steven-2011", liquid = "{liquid}" }}
            third_tap = {{ averaging = "60 s" }}
            inputs.dp = {{ unit = "kPa", range = [0, 250] }}
            inputs.ppl = {{ unit = "kPa" }}
            inputs.pressure = {{ unit = "barg" }}
            inputs.temperature = {{ unit = "degC" }}
            inputs.liquid_density = "{liquid_density} kg/m3"
            inputs.water_liquid_ratio = 0.2"#
        );
        Config::parse(&text, "wetgas.toml".as_ref()).unwrap()
    }
}

/// What happens to both gateways alike.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Incident {
    Kill,
    Start,
    FillGaps,
    Rename,
    EditDescription,
    EditDensity(f64),
}

/// What an engineer enters.
#[derive(Clone, Debug)]
enum Entry {
    Change {
        span: Range<Time>,
        typed: String,
    },
    /// A change that was never true, and its withdrawal.
    Mistake {
        from: Time,
        typed: &'static str,
    },
    Withdrawal,
    Test(SeparatorTest),
    /// The config file is brought up to date with the plate that is fitted.
    EditBore,
}

#[derive(Clone, Copy)]
struct Signals {
    /// By the gateways' clock, which the source shares.
    wall: Time,
    bore: f64,
    dp: f64,
    ppl: f64,
    pressure: f64,
    temperature: Option<f64>,
}

#[derive(Default)]
struct Week {
    scans: Vec<Signals>,
    /// Each of these comes with its scan.
    incidents: Vec<(usize, Incident)>,
    on_time: Vec<(usize, Entry)>,
    late: Vec<(usize, Entry)>,
}

impl Signals {
    fn sample(&self, input: Input) -> Sample {
        let value = match input {
            Input::Dp => Some(self.dp),
            Input::Ppl => Some(self.ppl),
            Input::Pressure => Some(self.pressure),
            _ => self.temperature,
        };
        value.map_or(Sample::Failed(Fault::Bad), Sample::Good)
    }
}

impl Week {
    fn new(seed: u64) -> Week {
        let mut random = StdRng::seed_from_u64(seed);
        let mut week = Week::default();
        let mut signals = |scan: usize| {
            let wave = (scan as f64 / 170.0).sin();
            let dp = 50.0 * (1.0 + 0.2 * wave + random.random_range(-0.02..0.02));
            let plr = 0.655 + 0.005 * wave + random.random_range(-0.001..0.001);
            Signals {
                wall: START + SCAN.times(scan as i64),
                bore: 60.0,
                dp,
                ppl: dp * plr,
                pressure: 40.0 + wave,
                temperature: Some(30.0 + wave),
            }
        };
        week.scans = (0..=WEEK).map(&mut signals).collect();
        // The clock's steps come first, since the other events are dated by it.
        let kinds: Vec<u8> = (0..WEEK / SLOT)
            .map(|_| random.random_range(0..7))
            .collect();
        for (slot, kind) in kinds.into_iter().enumerate().skip(1) {
            week.add_incident(
                kind,
                slot * SLOT + random.random_range(0..HOUR),
                &mut random,
            );
        }
        week.add_test(HOUR, &mut random);
        for slot in 1..WEEK / SLOT {
            week.add_plant_event(slot * SLOT + random.random_range(0..4 * HOUR), &mut random);
        }
        week
    }

    fn add_incident(&mut self, kind: u8, scan: usize, random: &mut StdRng) {
        let incident = match kind {
            0 | 1 => {
                let end = scan + random.random_range(10..3 * HOUR);
                self.incidents
                    .extend([(end, Incident::Start), (end + 2 * HOUR, Incident::FillGaps)]);
                Incident::Kill
            }
            2 | 3 => {
                let step = MINUTE.times(random.random_range(-55..30));
                self.scans[scan..].iter_mut().for_each(|it| it.wall += step);
                // Before the step or after it, and often in a time that comes twice.
                let near = scan - HOUR / 4 + random.random_range(0..HOUR / 2);
                let density = random.random_range(700..900).into();
                return self.incidents.push((near, Incident::EditDensity(density)));
            }
            4 => Incident::Rename,
            5 => Incident::EditDescription,
            _ => Incident::EditDensity(random.random_range(700..900).into()),
        };
        self.incidents.push((scan, incident));
    }

    /// One gateway hears of it by `due`, and the other at any time after.
    fn tell(&mut self, due: usize, entry: Entry, random: &mut StdRng) -> usize {
        let late = random.random_range(due..=WEEK);
        self.on_time.push((due.saturating_sub(1), entry.clone()));
        self.late.push((late, entry));
        late
    }

    fn add_test(&mut self, scan: usize, random: &mut StdRng) {
        let end = scan + 2 * HOUR;
        let gas = 3.1 * random.random_range(0.99..1.01);
        let test = SeparatorTest {
            start: self.scans[scan].wall,
            end: self.scans[end].wall,
            gas: Rate::Mass(gas),
            liquid: Liquids::Whole(Rate::Volume(gas * random.random_range(0.15..0.25) / 800.0)),
            gas_uncertainty: 0.1,
            liquid_uncertainty: 0.06,
        };
        self.tell(end + 1, Entry::Test(test), random);
    }

    fn add_plant_event(&mut self, mut scan: usize, random: &mut StdRng) {
        let mut end = None;
        let typed = match random.random_range(0..9) {
            0 | 1 => {
                // After the slot's clock step, so that no moment has two plates.
                scan = scan.max(scan / SLOT * SLOT + 2 * HOUR);
                let bore = f64::from(random.random_range(55..64));
                for signals in &mut self.scans[scan..] {
                    let plr = signals.ppl / signals.dp - 0.0113 * (bore - signals.bore);
                    signals.dp *= (signals.bore / bore).powi(4);
                    signals.ppl = signals.dp * plr;
                    signals.bore = bore;
                }
                self.late
                    .push((random.random_range(scan..=WEEK), Entry::EditBore));
                format!("element.bore={bore} mm")
            }
            2 => {
                let methane = random.random_range(85..97);
                format!("C1={methane};C2={};CO2=1", 99 - methane)
            }
            3 => {
                end = Some(scan + random.random_range(HOUR..40 * HOUR));
                let (gain, offset) = (
                    random.random_range(0.985..1.015),
                    random.random_range(-0.2..0.2),
                );
                format!(
                    "inputs.dp.gain={gain};inputs.ppl.gain={gain};inputs.dp.offset={offset} kPa;inputs.pressure.offset=0.3 bar"
                )
            }
            4 => {
                // After the slot's outage, since a fill keeps no time that lacks an input.
                scan = scan / SLOT * SLOT + 5 * HOUR + scan % HOUR;
                let failure = scan..scan + random.random_range(5..2 * HOUR);
                end = Some(failure.end);
                self.scans[failure]
                    .iter_mut()
                    .for_each(|it| it.temperature = None);
                "inputs.temperature=25 degC".to_owned()
            }
            5 => format!("atmospheric_pressure={} kPa", random.random_range(80..102)),
            6 => {
                let typed = [
                    "inputs.dp.gain=1.05;inputs.ppl.gain=1.05",
                    "atmospheric_pressure=70 kPa",
                    "element.pipe_diameter=101 mm",
                ][random.random_range(0..3)];
                let from = self.scans[scan].wall;
                self.late.push((scan, Entry::Mistake { from, typed }));
                return self
                    .late
                    .push((random.random_range(scan..=WEEK), Entry::Withdrawal));
            }
            _ => return self.add_test(scan, random),
        };
        let to = end.map_or(Time::MAX, |end| self.scans[end.min(WEEK)].wall);
        let span = self.scans[scan].wall..to;
        // Early enough for a clock that was ahead.
        self.tell(
            scan.saturating_sub(2 * HOUR),
            Entry::Change { span, typed },
            random,
        );
    }

    fn history(&self, spec: &MeterSpec, span: Range<Time>) -> Vec<ChannelHistory> {
        let span = span.start - MINUTE.times(10)..span.end + SCAN;
        let scans = self.scans.iter().filter(|it| span.contains(&it.wall));
        let of_input = |input| {
            let values = scans.clone().map(|it| TimedSample {
                time: it.wall,
                sample: it.sample(input),
            });
            ChannelHistory {
                values: values.collect(),
                statuses: Vec::new(),
            }
        };
        spec.channels.iter().map(|it| of_input(it.input)).collect()
    }

    fn moment(&self, scan: usize) -> Moment {
        Moment {
            monotonic: SCAN.times(scan as i64).duration(),
            wall: self.scans[scan].wall,
            is_dated: true,
        }
    }

    fn play(&self, liquid: &'static str, entries: &[(usize, Entry)]) -> Gateway {
        let mut file = File::new(liquid, 60.0);
        let mut gateway = Gateway::new(file.config());
        gateway.start(self.moment(0));
        let mut mistakes = Vec::new();
        for (scan, signals) in self.scans.iter().enumerate() {
            let now = self.moment(scan);
            for (_, incident) in self.incidents.iter().filter(|it| it.0 == scan) {
                match *incident {
                    Incident::Kill => gateway.kill(now),
                    Incident::Start => gateway.start(now),
                    Incident::FillGaps => {
                        gateway.fill_gaps(now, |spec, span| self.history(spec, span))
                    }
                    Incident::Rename => file.name += 1,
                    Incident::EditDescription => file.description += 1,
                    Incident::EditDensity(density) => file.liquid_density = density,
                }
                if gateway.is_up() {
                    gateway.reload(file.config(), now);
                }
            }
            for (_, entry) in entries.iter().filter(|it| it.0 == scan) {
                if let Entry::EditBore = entry
                    && gateway.is_up()
                {
                    file.bore = signals.bore;
                    gateway.reload(file.config(), now);
                }
                enter(&gateway, entry, &mut mistakes);
                gateway.refresh(now);
            }
            let channels = gateway.file().channels.iter();
            let samples: Vec<Sample> = channels.map(|it| signals.sample(it.input)).collect();
            gateway.step(now, &samples);
        }
        gateway.kill(self.moment(WEEK));
        gateway
    }
}

fn enter(gateway: &Gateway, entry: &Entry, mistakes: &mut Vec<i64>) {
    let (connection, by) = (&gateway.connection, Actor::now("test"));
    let add = |span, typed: &str| {
        let pairs = typed.split(';').map(|pair| pair.split_once('=').unwrap());
        let change = Change {
            span,
            settings: typed_settings(pairs, "".as_ref()).unwrap(),
            is_backdated: false,
        };
        timeline::add_change(connection, gateway.meter(), &change, "test", by).unwrap()
    };
    match entry {
        Entry::Change { span, typed } => {
            add(span.clone(), typed);
        }
        Entry::Mistake { from, typed } => mistakes.push(add(*from..Time::MAX, typed)),
        Entry::Withdrawal => {
            timeline::withdraw(connection, mistakes.remove(0), "test", by).unwrap()
        }
        Entry::Test(test) => {
            separator_tests::insert(connection, gateway.file(), test, by).unwrap();
        }
        Entry::EditBore => {}
    }
}

fn difference(hour: &Record, truth: &Record, sum: Sum) -> f64 {
    (hour[sum] - truth[sum]).abs() / truth[sum].max(f64::MIN_POSITIVE)
}

fn check_week(seed: u64) {
    let (week, liquid) = (Week::new(seed), LIQUID_MODELS[seed as usize % 3]);
    let end = week.moment(WEEK);
    let on_time = week.play(liquid, &week.on_time);
    // A recalculation uses later tests too, which no live meter can. Without tests, the live hours are the truth.
    if on_time.file().uses_tests() {
        on_time.recalculate(end);
    }
    let late = week.play(liquid, &week.late);
    let first = late.recalculate(end);
    assert!(
        first.revised.len() > 24,
        "seed {seed}: the week hardly tests anything"
    );

    let (hours, truths) = (late.hours(), on_time.hours());
    assert_eq!(hours.len(), truths.len());
    let mut worst = [0.0_f64; 2];
    for (hour, truth) in hours.iter().zip(&truths) {
        let [gas, volume, liquid] = [Sum::GasMass, Sum::GasStandard, Sum::LiquidMass]
            .map(|sum| difference(hour, truth, sum));
        assert!(
            gas.max(volume) < 5e-4 && liquid < 1e-2,
            "seed {seed}, {}: gas {gas}, liquid {liquid}\n{hour:?}\n{truth:?}",
            hour.start
        );
        worst = [worst[0].max(gas), worst[1].max(liquid)];
    }
    println!(
        "seed {seed}, {liquid}: {} revised; worst gas {:.4} %, liquid {:.3} %",
        first.revised.len(),
        100.0 * worst[0],
        100.0 * worst[1]
    );

    // Every scan up to the last closed hour counts once, however the clock stepped.
    let closed_until = hours[hours.len() - 1].end;
    let scans = week
        .scans
        .iter()
        .filter(|it| it.wall < closed_until)
        .count();
    let measured: f64 = hours.iter().map(|hour| hour[Sum::MeasuredTime]).sum();
    assert!(
        (measured - SCAN.times(scans as i64).seconds()).abs() < 1.0,
        "seed {seed}: {measured} s of {scans} scans"
    );
    assert_eq!(late.recalculate(end).revised, [], "seed {seed}");
}

#[test]
fn a_week_that_is_told_late_is_one_recalculation_from_a_week_that_is_told_on_time() {
    let weeks = std::env::var("WETGAS_WEEKS").map_or(3, |count| count.parse().unwrap());
    (0..weeks).for_each(check_week);
}
