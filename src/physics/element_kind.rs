//! The kinds of primary element.

/// The kinds of primary element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ElementKind {
    /// A sharp-edged plate.
    Orifice,
    /// A classical Venturi with a machined convergent.
    Venturi,
    /// A cone in the middle of the pipe.
    Cone,
    /// Two restrictions in series.
    DualRestriction,
}

impl ElementKind {
    /// Every kind.
    pub const ALL: &[ElementKind] = &[
        Self::Orifice,
        Self::Venturi,
        Self::Cone,
        Self::DualRestriction,
    ];

    /// As the config writes it.
    pub fn name(self) -> &'static str {
        ["orifice", "venturi", "cone", "dual-restriction"][self as usize]
    }
}
