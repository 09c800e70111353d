//! Every output of each row, as CSV.

use super::Format;
use super::columns::MeterColumns;
use super::pipeline::{BatchRow, Lines};
use crate::accounting::Totals;
use crate::import::table::Table;
use crate::meter::reading::Reading;
use crate::outputs::{Kind, OUTPUTS};
use crate::report::output::text_cell;
use crate::units::Unit;
use std::io::Write;

/// Of the table of a line's numbers. Two that share a slot are just formatted twice.
const SLOTS: usize = 61;

/// Turns lines into CSV.
pub(super) struct Printer {
    /// Of each meter, if they are shown.
    names: Option<Vec<String>>,
    units: Vec<Unit>,
    text: Vec<u8>,
}

/// A number of the line so far. Many repeat, and copying is quicker than formatting.
#[derive(Clone, Copy)]
struct Written {
    bits: u64,
    start: usize,
    end: usize,
}

impl Printer {
    pub(super) fn new(table: &Table, meters: &[MeterColumns], format: &Format) -> Printer {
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
        let names = meters
            .iter()
            .map(|meter| text_cell(&meter.spec.name).into_owned());
        Printer {
            names: format.meter_column.then(|| names.collect()),
            units: OUTPUTS
                .iter()
                .map(|output| output.unit(format.site.units))
                .collect(),
            text: (headings.join(",") + "\n").into_bytes(),
        }
    }

    pub(super) fn write(&mut self, lines: &Lines, out: &mut dyn Write) -> std::io::Result<()> {
        for ((line, reading), totals) in lines.rows.iter().zip(&lines.readings).zip(&lines.totals) {
            self.print(line, reading, line.time.map(|_| totals))?;
        }
        out.write_all(&self.text)?;
        self.text.clear();
        Ok(())
    }

    fn print(
        &mut self,
        line: &BatchRow,
        reading: &Reading,
        totals: Option<&Totals>,
    ) -> std::io::Result<()> {
        let text = &mut self.text;
        if let Some(time) = line.time {
            write!(text, "{time},")?;
        }
        if let Some(names) = &self.names {
            write!(text, "{},", names[line.meter])?;
        }
        let mut digits = zmij::Buffer::new();
        let mut written: [Option<Written>; SLOTS] = [None; SLOTS];
        for (output, unit) in OUTPUTS.iter().zip(&self.units) {
            match (output.kind, output.value(reading, totals)) {
                (_, Some(si)) => {
                    let number = unit.express(si, 0.0);
                    let (bits, start) = (number.to_bits(), text.len());
                    let slot = &mut written[(bits % SLOTS as u64) as usize];
                    match slot.filter(|earlier| earlier.bits == bits) {
                        Some(earlier) => text.extend_from_within(earlier.start..earlier.end),
                        None => text.extend_from_slice(digits.format(number).as_bytes()),
                    }
                    let end = text.len();
                    *slot = Some(Written { bits, start, end });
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
