//! Runs meters over a table's rows, and writes every output as CSV.

use super::output::{aligned, row, text_cell};
use super::table::{Row, Table, Wanted};
use crate::meter::channel::Sample;
use crate::meter::outputs::{Kind, OUTPUTS};
use crate::meter::reading::Reading;
use crate::meter::spec::MeterSpec;
use crate::meter::totals::{Sum, Tally, Totaliser, Totals};
use crate::meter::{Meter, Now};
use crate::physics::range::significant;
use crate::units::{Dimension, Unit, UnitSystem};
use anyhow::{Result, anyhow};
use jiff::Timestamp;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

/// Rows go to the writing thread in batches of this many.
const BATCH: usize = 512;

/// One meter, fed from a table.
pub struct Player {
    meter: Meter,
    /// Its places in the list of wanted values.
    wanted: Range<usize>,
    samples: Vec<Sample>,
    /// The time of its first row. Rows without times are dated now, which only a well test's age needs.
    origin: Option<Timestamp>,
}

impl Player {
    /// Adds the meter's channels to `wanted`.
    pub fn new(spec: &Arc<MeterSpec>, wanted: &mut Vec<Wanted>) -> Player {
        let start = wanted.len();
        wanted.extend(Wanted::of_meter(spec));
        Player { meter: Meter::new(spec.clone()), wanted: start..wanted.len(), samples: Vec::new(), origin: None }
    }

    pub fn name(&self) -> &str {
        &self.meter.spec().name
    }

    pub fn is_in(&self, table: &Table, wanted: &[Wanted]) -> bool {
        self.wanted.clone().all(|index| table.has(index) || !wanted[index].required)
            && self.wanted.clone().any(|index| table.has(index))
    }

    pub fn is_touched_by(&self, row: &Row) -> bool {
        self.wanted.clone().any(|index| row.is_fresh(index))
    }

    /// The reading, and the time since the first row if rows have times.
    pub fn play(&mut self, row: &Row) -> (Reading, Option<Duration>) {
        self.samples.clear();
        self.samples.extend(self.wanted.clone().map(|index| row.sample(index)));
        let origin = *self.origin.get_or_insert_with(|| row.time().unwrap_or_else(Timestamp::now));
        match row.time().map(|wall| Now { monotonic: wall.duration_since(origin).unsigned_abs(), wall }) {
            Some(now) => (self.meter.step(now, &self.samples), Some(now.monotonic)),
            None => (self.meter.point(origin, &self.samples), None),
        }
    }
}

struct Account {
    totaliser: Totaliser,
    tally: Tally,
    /// By quality.
    rows: [u64; 3],
}

struct Line {
    time: Option<Timestamp>,
    meter: usize,
    reading: Reading,
    totals: Option<Totals>,
}

/// How the CSV looks.
pub struct Format {
    pub units: UnitSystem,
    pub meter_column: bool,
}

/// Writes the CSV, and returns the summary.
pub fn replay(
    table: &Table,
    mut players: Vec<Player>,
    format: &Format,
    out: &mut (dyn Write + Send),
) -> Result<String> {
    let account = |player: &Player| Account {
        totaliser: Totaliser::resume(Totals::default(), player.meter.spec().has_standard_flow()),
        tally: Tally::default(),
        rows: [0; 3],
    };
    let mut accounts: Vec<Account> = players.iter().map(account).collect();
    let names: Vec<String> = players.iter().map(|player| text_cell(player.name()).into_owned()).collect();
    let leading = [("time", table.has_times()), ("meter", format.meter_column)]
        .into_iter()
        .filter(|column| column.1)
        .map(|column| column.0.to_owned());
    writeln!(
        out,
        "{}",
        leading.chain(OUTPUTS.iter().map(|output| output.header(format.units))).collect::<Vec<_>>().join(",")
    )?;

    let (batches, queue) = std::sync::mpsc::sync_channel::<Vec<Line>>(4);
    let notes = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let (units, mut text): (Vec<Unit>, _) =
                (OUTPUTS.iter().map(|output| output.unit(format.units)).collect(), Vec::new());
            queue.into_iter().try_for_each(|batch| {
                text.clear();
                batch.iter().try_for_each(|line| {
                    write_line(line, format.meter_column.then_some(&names[line.meter]), &units, &mut text)
                })?;
                out.write_all(&text)
            })
        });
        let mut batch = Vec::with_capacity(BATCH);
        let read = table.each_row(|row| {
            for (meter, (player, account)) in
                players.iter_mut().zip(&mut accounts).enumerate().filter(|(_, (player, _))| player.is_touched_by(row))
            {
                let (reading, elapsed) = player.play(row);
                account.rows[reading.quality as usize] += 1;
                if let Some(slice) = elapsed.and_then(|now| account.totaliser.advance(now, &reading, table.max_gap)) {
                    account.tally.add(&slice.each_second, slice.length.as_secs_f64());
                }
                account.tally.flags.merge(reading.flags);
                batch.push(Line {
                    time: row.time(),
                    meter,
                    reading,
                    totals: elapsed.map(|_| account.totaliser.totals),
                });
            }
            if batch.len() >= BATCH {
                batches
                    .send(std::mem::replace(&mut batch, Vec::with_capacity(BATCH)))
                    .map_err(|_| anyhow!("the output was closed"))?;
            }
            Ok(())
        });
        let _ = batches.send(batch);
        drop(batches);
        writer.join().map_err(|_| anyhow!("writing failed"))??;
        read
    })?;
    let meters =
        players.iter().zip(&accounts).map(|(player, account)| summary(player.name(), account, table, format.units));
    Ok(meters.chain(notes.into_iter().map(|note| note + "\n")).collect())
}

fn write_line(line: &Line, meter: Option<&String>, units: &[Unit], text: &mut Vec<u8>) -> std::io::Result<()> {
    if let Some(time) = line.time {
        write!(text, "{time},")?;
    }
    if let Some(meter) = meter {
        write!(text, "{meter},")?;
    }
    let (reading, mut digits) = (&line.reading, zmij::Buffer::new());
    for (output, unit) in OUTPUTS.iter().zip(units) {
        match (output.kind, output.si(reading, line.totals.as_ref())) {
            (_, Some(si)) => text.extend_from_slice(digits.format(unit.express(si, 0.0)).as_bytes()),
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

fn summary(name: &str, Account { tally, rows, totaliser }: &Account, table: &Table, units: UnitSystem) -> String {
    let [good, uncertain, bad] = rows;
    let mut lines = vec![row!["  rows", format!("{good} good, {uncertain} uncertain, {bad} bad")]];
    if table.has_times() {
        let amount = |sum, dimension| {
            format!(
                "{} {}",
                significant(units.unit(dimension).express(tally[sum], 0.0), 7),
                units.unit(dimension).symbol
            )
        };
        let both = |corrected, apparent, dimension| {
            format!("{} corrected, {} uncorrected", amount(corrected, dimension), amount(apparent, dimension))
        };
        let span = |seconds: f64| format!("{:#}", jiff::SignedDuration::from_millis((seconds * 1e3).round() as i64));
        let (good, uncertain, gap) =
            (tally[Sum::MeasuredTime] - tally[Sum::UncertainTime], tally[Sum::UncertainTime], tally[Sum::GapTime]);
        lines.push(row![
            "  time",
            format!("{} good, {} uncertain, {} bad or without data", span(good), span(uncertain), span(gap))
        ]);
        lines.push(row!["  gas mass", both(Sum::GasMass, Sum::ApparentMass, Dimension::Mass)]);
        lines.extend(
            totaliser.totals.gas_standard.map(|_| {
                row!["  gas volume", both(Sum::GasStandard, Sum::ApparentStandard, Dimension::StandardVolume)]
            }),
        );
        lines.push(row!["  liquid mass", amount(Sum::LiquidMass, Dimension::Mass)]);
        lines.extend((tally[Sum::GasMass] > 0.0).then(|| {
            row!["  over-reading", format!("{:+.2} %", (tally[Sum::ApparentMass] / tally[Sum::GasMass] - 1.0) * 100.0)]
        }));
        lines.extend((gap > 0.0).then(|| {
            row![
                "  gaps",
                format!("a value stands for {} at most; --max-gap sets that", span(table.max_gap.as_secs_f64()))
            ]
        }));
    }
    lines.extend((!tally.flags.is_empty()).then(|| row!["  flags", tally.flags.to_string().replace('|', ", ")]));
    format!("{name}\n{}", aligned(&lines))
}
