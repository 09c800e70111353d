//! Runs meters over a table's rows, and writes every output, or their records, as CSV.
//!
//! One thread reads, and one writes. Between them, rows that stand alone are calculated on several.

use super::account::Account;
use super::export::Export;
use super::flow_time;
use super::output::text_cell;
use super::player::{Played, Player};
use super::table::Table;
use crate::config::settings::Site;
use crate::meter::channel::Sample;
use crate::meter::ledger::PeriodKind;
use crate::meter::outputs::{Kind, OUTPUTS};
use crate::meter::supplement::AllTotals;
use crate::records::columns;
use crate::store::read::Base;
use crate::units::Unit;
use anyhow::{Context, Result, anyhow, ensure};
use jiff::Timestamp;
use std::io::Write;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

/// Rows pass between threads in batches of this many, and this many batches may wait.
const BATCH: usize = 256;
const QUEUE: usize = 16;
const MOST_WORKERS: usize = 4;

/// A row of one meter.
#[derive(Clone, Copy)]
struct Turn {
    time: Option<Timestamp>,
    meter: usize,
}

/// Rows as read, with all their samples end to end.
#[derive(Default)]
struct Inputs {
    turns: Vec<Turn>,
    samples: Vec<Sample>,
}

struct Line {
    turn: Turn,
    played: Played,
}

/// Deals out, in turn, each meter's samples at the rows that give it a new value.
fn read(
    table: &Table,
    players: &[Player],
    workers: Vec<SyncSender<Inputs>>,
) -> Result<Vec<String>> {
    let (mut batch, mut next_workers) = (Inputs::default(), workers.iter().cycle());
    let mut send = |batch| {
        let sent = next_workers
            .next()
            .and_then(|worker| worker.send(batch).ok());
        sent.context("the output was closed")
    };
    let notes = table.each_row(|row| {
        for (meter, player) in players.iter().enumerate() {
            if player.wanted.clone().any(|index| row.is_fresh(index)) {
                batch.turns.push(Turn {
                    time: row.time(),
                    meter,
                });
                batch
                    .samples
                    .extend(player.wanted.clone().map(|index| row.sample(index)));
            }
        }
        if batch.turns.len() >= BATCH {
            send(std::mem::take(&mut batch))?;
        }
        Ok(())
    })?;
    send(batch)?;
    Ok(notes)
}

fn calculate(
    mut players: Vec<Player>,
    batches: Receiver<Inputs>,
    done: SyncSender<Vec<Line>>,
) -> Vec<Player> {
    for Inputs { turns, samples } in batches {
        let (mut rest, mut lines) = (&samples[..], Vec::with_capacity(turns.len()));
        for turn in turns {
            let player = &mut players[turn.meter];
            let own = rest.split_off(..player.wanted.len()).unwrap_or_default();
            lines.push(Line {
                turn,
                played: player.play(turn.time, own),
            });
        }
        if done.send(lines).is_err() {
            break;
        }
    }
    players
}

struct Finished {
    /// As they are after the last row.
    players: Vec<Player>,
    notes: Vec<String>,
}

/// Hands each batch of lines to `take`, in order.
fn play(
    table: &Table,
    players: &[Player],
    mut take: impl FnMut(&[Line]) -> Result<()>,
) -> Result<Finished> {
    let in_sequence = table.has_times() && players.iter().any(Player::remembers);
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get());
    let workers = if in_sequence {
        1
    } else {
        cores.min(MOST_WORKERS)
    };
    std::thread::scope(|scope| {
        let (mut threads, mut inputs, mut outputs) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..workers {
            let (input, batches) = sync_channel(QUEUE);
            let (done, output) = sync_channel(QUEUE);
            threads.push(scope.spawn(move || calculate(players.to_vec(), batches, done)));
            inputs.push(input);
            outputs.push(output);
        }
        let reader = scope.spawn(|| read(table, players, inputs));
        for lines in outputs
            .iter()
            .cycle()
            .map_while(|worker| worker.recv().ok())
        {
            take(&lines)?;
        }
        Ok(Finished {
            // The first has had rows whenever any has.
            players: threads
                .remove(0)
                .join()
                .map_err(|_| anyhow!("calculating failed"))?,
            notes: reader.join().map_err(|_| anyhow!("reading failed"))??,
        })
    })
}

/// What to write.
pub(crate) struct Format<'a> {
    pub site: &'a Site,
    pub meter_column: bool,
    /// Records of this kind, in place of the rows.
    pub records: Option<PeriodKind>,
}

/// Turns lines into CSV.
struct Printer {
    /// Of each meter, if they are shown.
    names: Option<Vec<String>>,
    units: Vec<Unit>,
    text: Vec<u8>,
    /// The line's numbers so far. Many repeat, and copying is quicker than formatting.
    written: Vec<Written>,
}

struct Written {
    bits: u64,
    place: std::ops::Range<usize>,
}

impl Printer {
    fn new(table: &Table, players: &[Player], format: &Format) -> Printer {
        let mut headings = Vec::new();
        if table.has_times() {
            headings.push("time".to_owned());
        }
        if format.meter_column {
            headings.push("meter".to_owned());
        }
        headings.extend(
            OUTPUTS
                .iter()
                .map(|output| output.header(format.site.units)),
        );
        let names = players
            .iter()
            .map(|player| text_cell(player.name()).into_owned());
        Printer {
            names: format.meter_column.then(|| names.collect()),
            units: OUTPUTS
                .iter()
                .map(|output| output.unit(format.site.units))
                .collect(),
            text: (headings.join(",") + "\n").into_bytes(),
            written: Vec::new(),
        }
    }

    fn print(&mut self, line: &Line, totals: Option<&AllTotals>) -> std::io::Result<()> {
        let text = &mut self.text;
        if let Some(time) = line.turn.time {
            write!(text, "{time},")?;
        }
        if let Some(names) = &self.names {
            write!(text, "{},", names[line.turn.meter])?;
        }
        let (reading, mut digits) = (&line.played.reading, zmij::Buffer::new());
        self.written.clear();
        for (output, unit) in OUTPUTS.iter().zip(&self.units) {
            match (output.kind, output.value(reading, totals)) {
                (_, Some(si)) => {
                    let number = unit.express(si, 0.0);
                    let (bits, start) = (number.to_bits(), text.len());
                    match self.written.iter().find(|earlier| earlier.bits == bits) {
                        Some(earlier) => text.extend_from_within(earlier.place.clone()),
                        None => text.extend_from_slice(digits.format(number).as_bytes()),
                    }
                    self.written.push(Written {
                        bits,
                        place: start..text.len(),
                    });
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
}

fn write_records(
    kind: PeriodKind,
    players: &[Player],
    accounts: &mut [Account],
    site: &Site,
    out: &mut dyn Write,
) -> Result<()> {
    let base = Base {
        pressure: site.basis.base_pressure,
        temperature: site.basis.base_temperature,
    };
    let mut export = Export::open(out, columns::headings(site.units), false)?;
    for (player, account) in players.iter().zip(accounts) {
        for record in account.take_records() {
            if record.period.kind == kind {
                export.row(columns::cells(player.name(), &record, Some(base), site))?;
            }
        }
    }
    export.close()
}

/// Writes the CSV, and returns the summary.
pub(crate) fn replay(
    table: &Table,
    mut players: Vec<Player>,
    format: &Format,
    out: &mut dyn Write,
) -> Result<String> {
    ensure!(
        table.has_times() || format.records.is_none(),
        "the file has no times, so it gives no records"
    );
    let (site, max_gap) = (format.site, table.timing.max_gap);
    let calendar = format.records.map(|_| &site.calendar);
    let mut accounts: Vec<Account> = players
        .iter()
        .map(|player| Account::new(player.spec(), max_gap, calendar))
        .collect();
    players
        .iter_mut()
        .for_each(|player| player.spare_the_watch(table));
    let mut printer = format
        .records
        .is_none()
        .then(|| Printer::new(table, &players, format));
    let Finished { players, notes } = play(table, &players, |lines| {
        for line in lines {
            let totals = accounts[line.turn.meter].book(&line.played, line.turn.time);
            if let Some(printer) = &mut printer {
                printer.print(line, totals.as_ref())?;
            }
        }
        if let Some(printer) = &mut printer {
            out.write_all(&printer.text)?;
            printer.text.clear();
        }
        Ok(())
    })?;
    if let Some(kind) = format.records {
        write_records(kind, &players, &mut accounts, site, out)?;
    }

    let mut summary = String::new();
    for (player, account) in players.iter().zip(&accounts) {
        summary += &account.summary(player.name(), table, site.units);
        if let Some(course) = &player.course {
            summary += &course.summary(player.spec(), site.units);
        }
    }
    let flow_time = players.iter().find_map(|player| player.flow_time.as_ref());
    for note in notes.into_iter().chain(flow_time::note(flow_time, table)) {
        summary += &(note + "\n");
    }
    Ok(summary)
}
