//! An HTML table. Every cell is escaped.

use crate::offline::report::escape;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Text,
    /// Text that is never broken, such as a time.
    Whole,
    Number,
}

#[derive(Default)]
pub(super) struct Table {
    styles: Vec<Style>,
    headings: Vec<String>,
    body: String,
}

impl Table {
    pub(super) fn columns(
        mut self,
        style: Style,
        headings: impl IntoIterator<Item = impl ToString>,
    ) -> Table {
        self.headings
            .extend(headings.into_iter().map(|heading| heading.to_string()));
        self.styles.resize(self.headings.len(), style);
        self
    }

    fn cells(&self, tag: &str, cells: &[String]) -> String {
        let cell = |(text, style): (&String, &Style)| {
            let class = ["", " class=\"whole\"", " class=\"number\""][*style as usize];
            format!("<{tag}{class}>{}</{tag}>", escape(text))
        };
        cells.iter().zip(&self.styles).map(cell).collect()
    }

    pub(super) fn row(&mut self, cells: &[String]) {
        self.body += &format!("<tr>{}</tr>\n", self.cells("td", cells));
    }

    pub(super) fn sum(&mut self, cells: &[String]) {
        self.body += &format!("<tr class=\"sum\">{}</tr>\n", self.cells("td", cells));
    }

    /// With its title. `otherwise` stands in for a table with no rows.
    pub(super) fn html(&self, title: &str, otherwise: &str) -> String {
        let title = format!("<h3>{}</h3>\n", escape(title));
        if self.body.is_empty() {
            return title + &paragraph(otherwise);
        }
        let head = self.cells("th", &self.headings);
        format!(
            "{title}<table><thead><tr>{head}</tr></thead><tbody>\n{}</tbody></table>\n",
            self.body
        )
    }
}

pub(super) fn paragraph(text: &str) -> String {
    format!("<p>{}</p>\n", escape(text))
}
