use super::process::{Event, Events, block_on};
use crate::config::Config;
use crate::gateway::Gateway;
use crate::live::SharedState;
use crate::meter::learning::{Liquids, SeparatorTest};
use crate::meter::overrides::Rate;
use crate::meter::spec::MeterSpec;
use crate::outputs::Output;
use crate::report::output::{aligned, row};
use crate::separator_tests::{Submission, TestEditor};
use crate::simulator::signals::Separator;
use crate::simulator::{Plant, Simulator, current_step, signals};
use crate::store::audit::Actor;
use crate::time::Time;
use anyhow::Result;
use std::io::IsTerminal;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Where the gateway's OPC UA server listens [default: 127.0.0.1:4841, or a free port]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// Where the status page and the metrics are [default: 127.0.0.1:9464, or a free port]
    #[arg(long, value_name = "ADDRESS")]
    http: Option<String>,
    /// Stop after this many seconds
    #[arg(long, value_name = "SECONDS")]
    duration: Option<u64>,
}

fn usual_or_free(port: u16) -> String {
    format!(
        "127.0.0.1:{}",
        std::net::TcpListener::bind(("127.0.0.1", port)).map_or(0, |_| port)
    )
}

/// Seconds to the first test's end, and between the later ones.
const FIRST_TEST: i64 = 7;
const BETWEEN_TESTS: i64 = 45;
/// A story is over by then, and more tests would teach nothing.
const TESTS: usize = 6;

/// Enters the simulated well's separator tests, as `wetgas test add` would.
struct Tester {
    separator: Separator,
    meter: Arc<MeterSpec>,
    /// The next test's seconds since 1970.
    next: Range<i64>,
    entered: usize,
    news: String,
}

impl Tester {
    fn new(separator: Separator, meter: Arc<MeterSpec>) -> Tester {
        let now = current_step();
        Tester {
            separator,
            meter,
            next: now + FIRST_TEST - 3..now + FIRST_TEST,
            entered: 0,
            news: "\nWELL-1 has had no separator test yet.\n".to_owned(),
        }
    }

    fn test_if_due(&mut self, shared: &SharedState) -> Result<()> {
        if current_step() < self.next.end || self.entered == TESTS {
            return Ok(());
        }
        let flows = self.separator.mean(self.next.clone());
        let test = SeparatorTest {
            start: Time(self.next.start * 1000),
            end: Time(self.next.end * 1000),
            gas: Rate::Mass(flows.gas),
            liquid: Liquids::Whole(Rate::Mass(flows.liquid)),
            gas_uncertainty: SeparatorTest::GAS_UNCERTAINTY,
            liquid_uncertainty: SeparatorTest::LIQUID_UNCERTAINTY,
        };
        let editor = TestEditor::open(&shared.state_dir, Actor::now("demo"), shared.units)?;
        editor.enter(&[Submission {
            meter: self.meter.clone(),
            test,
            label: "the demo's test".to_owned(),
        }])?;
        self.entered += 1;
        self.next = self.next.end..self.next.end + BETWEEN_TESTS;
        self.news = format!(
            "\nSeparator test {} of WELL-1 found {:.0} kg/h of gas and {:.0} kg/h of liquid.\n",
            self.entered,
            flows.gas * 3600.0,
            flows.liquid * 3600.0
        );
        Ok(())
    }
}

pub(super) fn run(args: Args) -> Result<()> {
    let folder = tempfile::Builder::new().prefix("wetgas-demo").tempdir()?;
    crate::log::start_queue()?;
    block_on(async {
        let mut events = Events::listen()?;
        let (well, separator) = signals::tested_well(current_step() - 2)?;
        let mut runs = signals::rig()?;
        runs.push(well);
        let simulator = Simulator::start(runs, "127.0.0.1:0", &folder.path().join("plant")).await?;
        let text = format!(
            "[server]\nsecurity = [\"none\"]\nanonymous = true\n\n{}",
            simulator.config()
        );
        let mut config = Config::parse(&text, &folder.path().join("demo.toml"))?;
        config.warnings.clear();
        config.server.listen = args.listen.unwrap_or_else(|| usual_or_free(4841));
        config.http.listen = args.http.or_else(|| Some(usual_or_free(9464)));
        let meter = config.meter(Some("WELL-1"))?.clone();
        let mut gateway = Gateway::start(config).await?;
        let mut tester = Tester::new(separator, meter);
        let page = gateway
            .http_address
            .map_or_else(String::new, |address| format!("http://{address}"));
        let addresses = [
            row!["Status page", page],
            row!["Metrics", format!("{page}/metrics")],
            row![
                "OPC UA server",
                format!("{} (anonymous, no security)", gateway.server.url)
            ],
            row!["A node", "nsu=urn:wetgas:meters;s=WELL-1.GasMassFlow"],
            row![
                "Simulated plant",
                format!("{} (read over an encrypted session)", simulator.server.url)
            ],
        ];
        let banner = format!(
            "{}\nThe RIG meters play an air-water rig's points (Caliman 2022), whose reference X is measured and whose DP is derived.\n\
             WELL-1 is simulated, at 60 bar. It reads wrong until its first separator test arrives, after {FIRST_TEST} s.\n\
             Ctrl-C stops the demo.\n",
            aligned(&addresses)
        );
        say!("{banner}")?;
        let (started, redraw) = (
            Instant::now(),
            if std::io::stdout().is_terminal() {
                format!("\x1b[2J\x1b[H{banner}\n")
            } else {
                String::new()
            },
        );
        let mut outcome = Ok(());
        // The first second passes at once, before there is anything to show.
        events.next().await;
        while outcome.is_ok()
            && events.next().await == Event::Second
            && args
                .duration
                .is_none_or(|seconds| started.elapsed().as_secs() < seconds)
        {
            outcome = gateway
                .check_tasks()
                .and_then(|()| tester.test_if_due(&gateway.shared))
                .and_then(|()| {
                    Ok(say!(
                        "{redraw}{}{}",
                        table(&gateway, &simulator.plant),
                        tester.news
                    )?)
                });
        }
        let stopped = gateway.stop().await;
        simulator.server.stop().await;
        outcome.and(stopped)
    })
}

fn table(gateway: &Gateway, plant: &Plant) -> String {
    let mut rows = vec![row![
        "meter",
        "uncorrected kg/h",
        "corrected kg/h",
        "estimated X",
        "reference X",
        "quality",
        "flags"
    ]];
    for (index, meter) in gateway.shared.live_meters().meters.iter().enumerate() {
        let snapshot = meter.snapshot();
        let reading = &snapshot.reading;
        let value = |name, decimals: usize| {
            let shown = Output::named(name).and_then(|output| {
                Some(
                    output
                        .unit(gateway.shared.units)
                        .express(output.si(reading, None)?, 0.0),
                )
            });
            shown.map_or("-".to_owned(), |value| format!("{value:.decimals$}"))
        };
        // The plant may have moved on since this reading, so its row is found by the DP.
        let (step, dp) = (
            Plant::step(index, snapshot.time),
            reading.conditions[crate::physics::input::Input::Dp],
        );
        let played = (step - 3..=step + 1)
            .map(|step| plant.runs[index].row(step))
            .find(|row| (row[0] - dp).abs() < 1e-9);
        let reference = played.map_or("-".to_owned(), |row| format!("{:.3}", row[4]));
        let flows = [
            value("apparent_gas_mass_flow", 1),
            value("gas_mass_flow", 1),
        ];
        rows.push(row![
            meter.name,
            flows[0],
            flows[1],
            value("lockhart_martinelli", 3),
            reference,
            reading.quality.name(),
            reading.flags
        ]);
    }
    aligned(&rows)
}
