//! The parts that a section of the report is made of. `section.html` lays them out.

use super::chart::BarChart;
use serde::Serialize;

#[derive(Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(super) enum Block {
    Paragraph { text: String },
    Table(Table),
    Chart(BarChart),
}

pub(super) fn paragraph(text: impl Into<String>) -> Block {
    Block::Paragraph { text: text.into() }
}

/// A column's class in `style.css`.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Style {
    Text,
    /// Text that is never broken over lines, such as a time.
    #[serde(rename = "whole")]
    NoWrap,
    Number,
}

#[derive(Serialize)]
struct Row {
    cells: Vec<String>,
    is_total: bool,
}

#[derive(Default, Serialize)]
pub(super) struct Table {
    title: String,
    /// Shown in place of a table with no rows.
    if_empty: &'static str,
    styles: Vec<Style>,
    headings: Vec<String>,
    rows: Vec<Row>,
}

impl Table {
    pub(super) fn new(title: impl Into<String>) -> Table {
        Table {
            title: title.into(),
            ..Table::default()
        }
    }

    pub(super) fn if_empty(self, if_empty: &'static str) -> Table {
        Table { if_empty, ..self }
    }

    pub(super) fn columns(
        mut self,
        style: Style,
        headings: impl IntoIterator<Item = impl Into<String>>,
    ) -> Table {
        self.headings.extend(headings.into_iter().map(Into::into));
        self.styles.resize(self.headings.len(), style);
        self
    }

    pub(super) fn row(&mut self, cells: Vec<String>) {
        let is_total = false;
        self.rows.push(Row { cells, is_total });
    }

    pub(super) fn total_row(&mut self, cells: Vec<String>) {
        let is_total = true;
        self.rows.push(Row { cells, is_total });
    }
}
