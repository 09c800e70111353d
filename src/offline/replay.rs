//! Runs meters over a table's rows, and writes every output as CSV.

use super::flow_time;
use super::output::{aligned, row, text_cell};
use super::player::{Played, Player, monotonic};
use super::table::Table;
use crate::meter::channel::Sample;
use crate::meter::outputs::{Kind, OUTPUTS};
use crate::meter::reading::Reading;
use crate::meter::supplement::{AllTotals, Counter, Extra};
use crate::meter::totals::{Sum, Tally};
use crate::physics::range::significant;
use crate::units::{Dimension, Unit, UnitSystem};
use anyhow::{Context, Result, anyhow};
use jiff::Timestamp;
use std::io::Write;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

/// Rows pass between threads in batches of this many, and this many batches may wait.
const BATCH: usize = 256;
const QUEUE: usize = 16;
const MOST_WORKERS: usize = 4;

/// Rows as read: each one's time and meter, and all their samples end to end.
#[derive(Default)]
struct Inputs {
    rows: Vec<(Option<Timestamp>, usize)>,
    samples: Vec<Sample>,
}

/// Deals out, in turn, each meter's samples at the rows that give it a new value.
fn read(
    table: &Table,
    players: &[Player],
    workers: Vec<SyncSender<Inputs>>,
) -> Result<Vec<String>> {
    let (mut batch, mut turns) = (Inputs::default(), workers.iter().cycle());
    let mut send = |batch| {
        turns
            .next()
            .and_then(|worker| worker.send(batch).ok())
            .context("the output was closed")
    };
    let notes = table.each_row(|row| {
        for (meter, wanted) in players
            .iter()
            .map(|player| player.wanted.clone())
            .enumerate()
            .filter(|(_, wanted)| wanted.clone().any(|index| row.is_fresh(index)))
        {
            batch.rows.push((row.time(), meter));
            batch.samples.extend(wanted.map(|index| row.sample(index)));
        }
        if batch.rows.len() >= BATCH {
            send(std::mem::take(&mut batch))?;
        }
        Ok(())
    })?;
    send(batch).map(|()| notes)
}

fn calculate(
    mut players: Vec<Player>,
    batches: Receiver<Inputs>,
    lines: SyncSender<Vec<Line>>,
) -> Vec<Player> {
    for Inputs { rows, samples } in batches {
        let mut rest = &samples[..];
        let line = |(time, meter): (_, usize)| {
            let own = rest
                .split_off(..players[meter].wanted.len())
                .unwrap_or_default();
            Line {
                time,
                meter,
                played: players[meter].play(time, own),
            }
        };
        if lines.send(rows.into_iter().map(line).collect()).is_err() {
            break;
        }
    }
    players
}

struct Account {
    counter: Counter,
    tally: Tally,
    /// By quality.
    rows: [u64; 3],
    /// What follows the last row's flow time.
    rest: Option<Rest>,
}

struct Rest {
    row_time: Duration,
    from: Duration,
    reading: Box<Reading>,
}

impl Account {
    /// Returns the totals, if rows have times.
    fn book(
        &mut self,
        Played { reading, flow_time }: &Played,
        elapsed: Option<Duration>,
        max_gap: Duration,
    ) -> Option<AllTotals> {
        self.rows[reading.quality as usize] += 1;
        self.tally.flags.merge(reading.flags);
        let now = elapsed?;
        if let Some(rest) = self.rest.take()
            && rest.from < now
            && now - rest.row_time <= max_gap
        {
            self.count(rest.from, &rest.reading, max_gap);
        }
        self.count(now, reading, max_gap);
        self.rest = flow_time.map(|time| Rest {
            row_time: now,
            from: now.saturating_add(time),
            reading: Box::new(reading.at_rest()),
        });
        Some(self.counter.totals())
    }

    fn count(&mut self, now: Duration, reading: &Reading, max_gap: Duration) {
        if let Some(slice) = self.counter.advance(now, reading, max_gap) {
            self.tally
                .add(&slice.main.each_second, slice.main.length.as_secs_f64());
        }
    }
}

struct Line {
    time: Option<Timestamp>,
    meter: usize,
    played: Played,
}

/// How the CSV looks.
pub(crate) struct Format {
    pub units: UnitSystem,
    pub meter_column: bool,
}

/// Writes the CSV, and returns the summary.
pub(crate) fn replay(
    table: &Table,
    players: Vec<Player>,
    format: &Format,
    out: &mut (dyn Write + Send),
) -> Result<String> {
    let account = |player: &Player| Account {
        counter: Counter::resume(AllTotals::default(), player.spec().has_standard_flow()),
        tally: Tally::default(),
        rows: [0; 3],
        rest: None,
    };
    let mut accounts: Vec<Account> = players.iter().map(account).collect();
    let names: Vec<String> = players
        .iter()
        .map(|player| text_cell(player.name()).into_owned())
        .collect();
    let leading = [("time", table.has_times()), ("meter", format.meter_column)]
        .into_iter()
        .filter(|column| column.1)
        .map(|column| column.0.to_owned());
    writeln!(
        out,
        "{}",
        leading
            .chain(OUTPUTS.iter().map(|output| output.header(format.units)))
            .collect::<Vec<_>>()
            .join(",")
    )?;

    // A thread reads, and this one writes. Between them, rows that stand alone are calculated on several.
    let in_sequence = table.has_times() && players.iter().any(Player::remembers);
    let workers = if in_sequence {
        1
    } else {
        std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST_WORKERS))
    };
    let mut played = Vec::new();
    let notes = std::thread::scope(|scope| {
        let mut threads = Vec::new();
        let worker = |_| {
            let ((inputs, to_do), (lines, done), players) =
                (sync_channel(QUEUE), sync_channel(QUEUE), players.clone());
            threads.push(scope.spawn(move || calculate(players, to_do, lines)));
            (inputs, done)
        };
        let (inputs, done): (Vec<_>, Vec<_>) = (0..workers).map(worker).unzip();
        let reader = scope.spawn(|| read(table, &players, inputs));
        let (units, mut text): (Vec<Unit>, _) = (
            OUTPUTS
                .iter()
                .map(|output| output.unit(format.units))
                .collect(),
            Vec::new(),
        );
        for batch in done.iter().cycle().map_while(|worker| worker.recv().ok()) {
            text.clear();
            for line in &batch {
                let totals = accounts[line.meter].book(
                    &line.played,
                    line.time.map(monotonic),
                    table.timing.max_gap,
                );
                write_line(
                    line,
                    totals.as_ref(),
                    format.meter_column.then_some(&names[line.meter]),
                    &units,
                    &mut text,
                )?;
            }
            out.write_all(&text)?;
        }
        // The first has had rows whenever any has.
        played = threads
            .remove(0)
            .join()
            .map_err(|_| anyhow!("calculating failed"))?;
        reader.join().map_err(|_| anyhow!("reading failed"))?
    })?;
    let meters = played.iter().zip(&accounts).map(|(player, account)| {
        let tests = player
            .course
            .as_ref()
            .map(|course| course.summary(player.spec(), format.units));
        summary(player.name(), account, table, format.units) + &tests.unwrap_or_default()
    });
    let flow_time = played.iter().find_map(|player| player.flow_time.as_ref());
    let averages = flow_time::note(flow_time, table);
    Ok(meters
        .chain(notes.into_iter().chain(averages).map(|note| note + "\n"))
        .collect())
}

fn write_line(
    line: &Line,
    totals: Option<&AllTotals>,
    meter: Option<&String>,
    units: &[Unit],
    text: &mut Vec<u8>,
) -> std::io::Result<()> {
    if let Some(time) = line.time {
        write!(text, "{time},")?;
    }
    if let Some(meter) = meter {
        write!(text, "{meter},")?;
    }
    let (reading, mut digits) = (&line.played.reading, zmij::Buffer::new());
    for (output, unit) in OUTPUTS.iter().zip(units) {
        match (output.kind, output.value(reading, totals)) {
            (_, Some(si)) => {
                text.extend_from_slice(digits.format(unit.express(si, 0.0)).as_bytes())
            }
            (Kind::Quality, _) => text.extend_from_slice(reading.quality.name().as_bytes()),
            (Kind::Flags, _) => write!(text, "{}", reading.flags)?,
            (Kind::Health, _) => text.push(b'0' + reading.health() as u8),
            _ => {}
        }
        text.push(b',');
    }
    text.pop();
    text.push(b'\n');
    Ok(())
}

fn summary(
    name: &str,
    Account {
        tally,
        rows,
        counter,
        ..
    }: &Account,
    table: &Table,
    units: UnitSystem,
) -> String {
    let [good, uncertain, bad] = rows;
    let mut lines = vec![row![
        "  rows",
        format!("{good} good, {uncertain} uncertain, {bad} bad")
    ]];
    if table.has_times() {
        let shown = |si, dimension| {
            let unit = units.unit(dimension);
            format!("{} {}", significant(unit.express(si, 0.0), 7), unit.symbol)
        };
        let amount = |sum, dimension| shown(tally[sum], dimension);
        let both = |corrected, apparent, dimension| {
            format!(
                "{} corrected, {} uncorrected",
                amount(corrected, dimension),
                amount(apparent, dimension)
            )
        };
        let span = |seconds: f64| {
            format!(
                "{:#}",
                jiff::SignedDuration::from_millis((seconds * 1e3).round() as i64)
            )
        };
        let (good, uncertain, gap) = (
            tally[Sum::MeasuredTime] - tally[Sum::UncertainTime],
            tally[Sum::UncertainTime],
            tally[Sum::GapTime],
        );
        lines.push(row![
            "  time",
            format!(
                "{} good, {} uncertain, {} bad or without data",
                span(good),
                span(uncertain),
                span(gap)
            )
        ]);
        lines.push(row![
            "  gas mass",
            both(Sum::GasMass, Sum::ApparentMass, Dimension::Mass)
        ]);
        lines.extend(counter.totals().main.gas_standard.map(|_| {
            row![
                "  gas volume",
                both(
                    Sum::GasStandard,
                    Sum::ApparentStandard,
                    Dimension::StandardVolume
                )
            ]
        }));
        lines.push(row![
            "  liquid mass",
            amount(Sum::LiquidMass, Dimension::Mass)
        ]);
        for (name, part) in [
            ("  condensate mass", Extra::CondensateMass),
            ("  water mass", Extra::WaterMass),
        ] {
            if let Some(mass) = counter.totals().parts[part] {
                lines.push(row![name, shown(mass, Dimension::Mass)]);
            }
        }
        lines.extend((tally[Sum::GasMass] > 0.0).then(|| {
            row![
                "  over-reading",
                format!(
                    "{:+.2} %",
                    (tally[Sum::ApparentMass] / tally[Sum::GasMass] - 1.0) * 100.0
                )
            ]
        }));
        lines.extend((gap > 0.0).then(|| {
            row![
                "  gaps",
                format!(
                    "a value stands for {} at most; --max-gap sets that",
                    span(table.timing.max_gap.as_secs_f64())
                )
            ]
        }));
    }
    lines.extend(
        (!tally.flags.is_empty())
            .then(|| row!["  flags", tally.flags.to_string().replace('|', ", ")]),
    );
    format!("{name}\n{}", aligned(&lines))
}
