//! Rows of results as CSV, or as a JSON array of objects with the same headings as keys.

use crate::report::output::text_cell;
use anyhow::Result;
use serde_json::Value;
use std::io::Write;

pub(crate) struct Export<'a> {
    out: &'a mut dyn Write,
    headings: Vec<String>,
    json: bool,
    rows: u64,
}

impl<'a> Export<'a> {
    pub(crate) fn open(
        out: &'a mut dyn Write,
        headings: impl IntoIterator<Item = impl ToString>,
        json: bool,
    ) -> Result<Export<'a>> {
        let headings: Vec<String> = headings
            .into_iter()
            .map(|heading| heading.to_string())
            .collect();
        if json {
            write!(out, "[")
        } else {
            writeln!(out, "{}", headings.join(","))
        }?;
        Ok(Export {
            out,
            headings,
            json,
            rows: 0,
        })
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = impl Into<Value>>) -> Result<()> {
        let cells = cells.into_iter().map(Into::into);
        self.rows += 1;
        if self.json {
            let comma = if self.rows == 1 { "" } else { "," };
            let object: Value = self.headings.iter().cloned().zip(cells).collect();
            return Ok(write!(self.out, "{comma}\n{object}")?);
        }
        let cell = |cell| match cell {
            Value::String(text) => text_cell(&text).into_owned(),
            Value::Null => String::new(),
            number => number.to_string(),
        };
        let cells: Vec<String> = cells.map(cell).collect();
        Ok(writeln!(self.out, "{}", cells.join(","))?)
    }

    pub(crate) fn close(self) -> Result<()> {
        Ok(self.out.write_all(if self.json { b"\n]\n" } else { b"" })?)
    }
}
