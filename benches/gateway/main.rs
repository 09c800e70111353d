//! The whole gateway under load, with the plant and the gateway each in its own process, all on loopback.
//!
//!     cargo bench --bench gateway -- --meters 5000 --seconds 300

mod historian;

// The gateway's own client is not public, so the historian is built from the same files.
#[allow(dead_code, unused_imports)]
#[path = "../../src/opcua"]
mod opcua {
    pub(crate) mod channel;
    pub(crate) mod client;
    pub(crate) mod key_pool;
    pub(crate) mod trust;
}
#[allow(dead_code)]
#[path = "../../src/private_files.rs"]
mod private_files;

use anyhow::{Context, Result, ensure};
use async_opcua::types::NodeId;
use clap::Parser;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use wetgas::config;

const BINARY: &str = env!("CARGO_BIN_EXE_wetgas");
const SCRAPE: Duration = Duration::from_secs(15);

#[derive(Parser)]
struct Args {
    #[arg(long, default_value_t = 5000)]
    meters: usize,
    #[arg(long, default_value_t = 300)]
    seconds: u64,
    /// The meters' interval, in milliseconds
    #[arg(long, default_value_t = 1000)]
    interval: i64,
    /// Put the meters on `learned`, with this many separator tests each
    #[arg(long, default_value_t = 0)]
    tests: i64,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Process {
    fn start(folder: &Path, arguments: &str) -> Result<Process> {
        Ok(Process(
            Command::new(BINARY)
                .args(arguments.split(' '))
                .current_dir(folder)
                .env("WETGAS_LOG", "error")
                // As the service and the container do.
                .env("MALLOC_MMAP_THRESHOLD_", "131072")
                .stdout(Stdio::null())
                .spawn()?,
        ))
    }

    /// A number from one of its files in /proc.
    fn figure(&self, file: &str, name: &str) -> Result<f64> {
        number_after(
            &std::fs::read_to_string(format!("/proc/{}/{file}", self.0.id()))?,
            name,
        )
    }

    fn cpu_seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.id()))?;
        stat.split(' ')
            .skip(13)
            .take(2)
            .map(|ticks| Ok(ticks.parse::<f64>()? / 100.0))
            .sum()
    }

    fn megabytes(&self, name: &str) -> Result<f64> {
        Ok(self.figure("status", name)? * 1.024e-3)
    }
}

fn number_after(text: &str, name: &str) -> Result<f64> {
    let line = text
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .with_context(|| format!("no {name}"))?;
    Ok(line.split_whitespace().next().unwrap_or_default().parse()?)
}

fn scrape(port: u16) -> Result<String> {
    let (mut stream, mut page) = (TcpStream::connect(("127.0.0.1", port))?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
    stream.read_to_string(&mut page)?;
    Ok(page)
}

async fn until(what: &str, condition: impl Fn() -> bool) -> Result<()> {
    let started = Instant::now();
    while !condition() {
        ensure!(
            started.elapsed() < Duration::from_secs(120),
            "no {what} within 120 s"
        );
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    Ok(())
}

/// Monthly tests from before the gateway first ran, so each counts as a plain ratio.
fn enter_tests(folder: &Path, args: &Args) -> Result<()> {
    let config = folder.join("gateway.toml");
    let text = std::fs::read_to_string(&config)?;
    std::fs::write(&config, text.replace("\"plr-iso-11583\"", "\"learned\""))?;
    let mut tests = String::from("meter,start,end,gas_flow [kg/h],liquid_flow [kg/h]\n");
    for meter in 1..=args.meters {
        for month in 0..args.tests {
            let end = jiff::Timestamp::now().as_second() - (1 + 30 * month) * 86_400;
            tests += &format!(
                "WELL-{meter},{},{end},5000,{}\n",
                end - 6 * 3600,
                900 - 10 * month
            );
        }
    }
    std::fs::write(folder.join("tests.csv"), tests)?;
    let mut import = Process::start(folder, "test import gateway.toml tests.csv")?;
    ensure!(import.0.wait()?.success(), "cannot import the tests");
    Ok(())
}

#[tokio::main(worker_threads = 1)]
async fn main() -> Result<()> {
    let (args, scratch) = (
        Args::parse(),
        tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?,
    );
    let (folder, listeners) = (
        scratch.path(),
        [(); 3].map(|()| TcpListener::bind("127.0.0.1:0")),
    );
    let [plant_port, server_port, http_port] = listeners.map(|listener| {
        listener
            .and_then(|listener| listener.local_addr())
            .map_or(0, |address| address.port())
    });
    let simulate = format!(
        "simulate --listen 127.0.0.1:{plant_port} --meters {} --state-dir plant --write-config plant.toml",
        args.meters
    );
    let plant = Process::start(folder, &simulate)?;
    until("plant", || folder.join("plant.toml").exists()).await?;
    let listening = format!(
        "[http]\nlisten = '127.0.0.1:{http_port}'\n[server]\nlisten = '127.0.0.1:{server_port}'"
    );
    let config =
        std::fs::read_to_string(folder.join("plant.toml"))?.replace("[server]", &listening);
    std::fs::write(
        folder.join("gateway.toml"),
        config.replace(
            "[template.well]",
            &format!("[template.well]\ninterval = '{} ms'", args.interval),
        ),
    )?;
    if args.tests > 0 {
        enter_tests(folder, &args)?;
    }
    let pki = opcua::trust::pki::Pki::open(&folder.join("historian"), None)?;
    ensure!(
        Process::start(folder, "cert trust gateway.toml historian/pki/own/cert.der")?
            .0
            .wait()?
            .success(),
        "cannot trust the client"
    );

    let (started, gateway) = (Instant::now(), Process::start(folder, "run gateway.toml")?);
    until("gateway", || scrape(http_port).is_ok()).await?;
    let historian::Historian {
        client,
        namespace,
        received,
    } = historian::subscribe(pki, server_port, args.meters, args.interval).await?;
    until("values", || received.lock().with_value() == args.meters).await?;
    println!(
        "{} meters at {} ms; the gateway is process {}",
        args.meters,
        args.interval,
        gateway.0.id()
    );
    println!(
        "all publishing {:.1} s after the start",
        started.elapsed().as_secs_f64()
    );
    tokio::time::sleep(SCRAPE).await;

    let total = async || {
        let read = historian::read(&client, NodeId::new(namespace, "WELL-1.GasMassTotal")).await?;
        read.source_timestamp
            .map(historian::millis)
            .zip(read.value.and_then(|value| value.as_f64()))
            .context("no total")
    };
    let counters = || {
        anyhow::Ok([
            gateway.cpu_seconds()?,
            gateway.figure("io", "write_bytes:")?,
            number_after(&scrape(http_port)?, "wetgas_cycle_overruns_total")?,
        ])
    };
    let (before, first_total, mut memory) = (counters()?, total().await?, Vec::new());
    received.lock().restart();
    let started = Instant::now();
    for round in 1..=args.seconds.div_ceil(SCRAPE.as_secs()) {
        tokio::time::sleep_until((started + SCRAPE * round as u32).into()).await;
        scrape(http_port)?;
        memory.push(format!("{:.0}", gateway.megabytes("VmRSS:")?));
    }
    let (seconds, after, last_total) =
        (started.elapsed().as_secs_f64(), counters()?, total().await?);
    {
        let mut received = received.lock();
        received.latencies.sort_unstable();
        let [median, p99] = [50, 99].map(|percent| {
            received
                .latencies
                .get(received.latencies.len() * percent / 100)
                .copied()
                .unwrap_or(-1)
        });
        println!(
            "over {seconds:.0} s: {} notifications, {} missing; {} meter cycles skipped",
            received.notifications,
            received.lost,
            after[2] - before[2]
        );
        // Both are found by matching each flow to the plant's, which other liquid spoils.
        if args.tests == 0 {
            println!("flows that the plant never had: {}", received.wrong);
            println!(
                "latency: median {median} ms, p99 {p99} ms; the budget is {} ms",
                args.interval + 250 + historian::PUBLISHING.as_millis() as i64 + 100
            );
        }
    }
    println!(
        "CPU: {:.1} % of one core",
        (after[0] - before[0]) / seconds * 100.0
    );
    println!(
        "memory: peak {:.0} MB; after each scrape {}",
        gateway.megabytes("VmHWM:")?,
        memory.join(" ")
    );
    println!(
        "disk: {:.2} GB a day",
        (after[1] - before[1]) / seconds * 86_400.0 / 1e9
    );
    let truth: f64 = (first_total.0..last_total.0)
        .map(|millis| historian::flow_at(millis / 1000) / 3.6e6)
        .sum();
    println!(
        "one meter's total against the simulated gas: {:+.3} %",
        ((last_total.1 - first_total.1) / truth - 1.0) * 100.0
    );

    drop(plant);
    until("Bad values", || received.lock().with_value() == 0).await?;
    let (restarted, _plant) = (Instant::now(), Process::start(folder, &simulate)?);
    until("values", || received.lock().with_value() == args.meters).await?;
    println!(
        "all publishing {:.1} s after the plant's restart; peak memory {:.0} MB",
        restarted.elapsed().as_secs_f64(),
        gateway.megabytes("VmHWM:")?
    );
    Ok(())
}
