//! The chain alone. Each iteration does 1,000 points, so a time in µs is the time of one point in ns.
//! The points are written out, so that `peers.py` can give the peers the same ones.

use criterion::{Criterion, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use std::hint::black_box;
use std::path::Path;
use wetgas::config::Config;
use wetgas::meter::Meter;
use wetgas::meter::channel::Sample;
use wetgas::physics::gas::{Composition, GasModel};
use wetgas::physics::input::{Conditions, Input};

const POINTS: usize = 1000;
const PEER_INPUTS: [Input; 4] = [
    Input::Dp,
    Input::Pressure,
    Input::GasDensity,
    Input::GasMassFraction,
];

fn config() -> Config {
    Config::load(Path::new("benches/meters.toml")).expect("the benchmark's config is valid")
}

fn meter(name: &str) -> Meter {
    Meter::new(
        config()
            .meter(Some(name))
            .expect("the meter is in the config")
            .clone(),
    )
}

fn samples(meter: &Meter, at: &Conditions) -> Vec<Sample> {
    meter
        .spec()
        .channels
        .iter()
        .map(|channel| Sample::Good(at[channel.input]))
        .collect()
}

fn beside_the_peers(criterion: &mut Criterion) {
    let mut rng = StdRng::seed_from_u64(11583);
    let spans = [20e3..80e3, 40e5..70e5, 30.0..60.0, 0.55..0.98];
    let points: Vec<[f64; 4]> = (0..POINTS)
        .map(|_| spans.clone().map(|span| rng.random_range(span)))
        .collect();
    let rows: String = points
        .iter()
        .map(|point| point.map(|value| value.to_string()).join(",") + "\n")
        .collect();
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("points.csv");
    std::fs::write(
        path,
        format!("{}\n{rows}", PEER_INPUTS.map(Input::name).join(",")),
    )
    .expect("the target folder is writable");

    for name in ["venturi", "orifice"] {
        let mut meter = meter(name);
        let mut complete = |point: &[f64; 4]| {
            let given = PEER_INPUTS
                .into_iter()
                .zip(point)
                .fold(Conditions::default(), |at, (input, value)| {
                    at.with(input, *value)
                });
            meter
                .point(jiff::Timestamp::UNIX_EPOCH, &samples(&meter, &given))
                .conditions
        };
        let conditions: Vec<Conditions> = points.iter().map(&mut complete).collect();
        let chain = &meter.spec().chain;
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| {
                conditions
                    .iter()
                    .for_each(|at| assert!(black_box(chain.solve(black_box(at))).is_ok()))
            })
        });
    }
}

fn full_chain(criterion: &mut Criterion) {
    let mut rng = StdRng::seed_from_u64(2008);
    let mut point = |_| {
        let dp = rng.random_range(15e3..60e3);
        let values = [
            (Input::Dp, dp),
            (Input::Ppl, dp * rng.random_range(0.70..0.712)),
            (Input::Pressure, rng.random_range(16e5..22e5)),
        ];
        values.into_iter().fold(
            Conditions::default().with(Input::Temperature, rng.random_range(290.0..320.0)),
            |at, (input, value)| at.with(input, value),
        )
    };
    let points: Vec<Conditions> = (0..POINTS).map(&mut point).collect();
    for name in ["full-none", "full-friedel", "full-petalas-aziz"] {
        let mut meter = meter(name);
        let all: Vec<_> = points.iter().map(|at| samples(&meter, at)).collect();
        let mut step = |samples: &Vec<Sample>| {
            assert!(
                black_box(meter.point(jiff::Timestamp::UNIX_EPOCH, samples))
                    .budget
                    .is_some()
            )
        };
        criterion.bench_function(name, |bencher| {
            bencher.iter(|| all.iter().for_each(&mut step))
        });
    }
    let mut amounts = [0.0; 21];
    amounts[..5].copy_from_slice(&[90.0, 2.0, 0.0, 6.0, 2.0]);
    let composition = Composition::normalised(amounts).expect("it adds up to 100");
    for model in [GasModel::Gerg2008, GasModel::Detail] {
        let state = |at: &Conditions| {
            assert!(
                black_box(model.state(&composition, at[Input::Pressure], at[Input::Temperature]))
                    .is_ok()
            )
        };
        criterion.bench_function(model.name(), |bencher| {
            bencher.iter(|| points.iter().for_each(state))
        });
    }
}

criterion_group!(benches, beside_the_peers, full_chain);
criterion_main!(benches);
