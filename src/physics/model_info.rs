//! What is known about one model.

use super::element_kind::ElementKind;
use super::range::Limit;

/// A model's name, elements, range, uncertainty and source.
#[derive(Debug)]
#[non_exhaustive]
pub struct ModelInfo {
    /// As the config writes it.
    pub name: &'static str,
    /// Empty for any element.
    pub elements: &'static [ElementKind],
    /// Outside these a reading is flagged.
    pub limits: &'static [Limit],
    /// The part of the range that is no simple limit.
    pub note: &'static str,
    /// The expanded uncertainty, in words. "Assumed" marks a figure that the source does not state.
    pub uncertainty: &'static str,
    /// Who published it.
    pub source: &'static str,
}

impl ModelInfo {
    pub(super) const NONE: ModelInfo = ModelInfo {
        name: "none",
        elements: &[],
        limits: &[],
        note: "",
        uncertainty: "",
        source: "",
    };

    /// Whether it was made for this element.
    pub fn suits(&self, element: ElementKind) -> bool {
        self.elements.is_empty() || self.elements.contains(&element)
    }

    /// Its elements, for people to read.
    pub fn elements_text(&self) -> String {
        let names: Vec<_> = self.elements.iter().map(|element| element.name()).collect();
        if names.is_empty() {
            "any".to_owned()
        } else {
            names.join(", ")
        }
    }

    /// Its limits and its note, for people to read.
    pub fn range_text(&self) -> String {
        let note = (!self.note.is_empty()).then(|| self.note.to_owned());
        self.limits
            .iter()
            .map(Limit::to_string)
            .chain(note)
            .collect::<Vec<_>>()
            .join("; ")
    }
}
