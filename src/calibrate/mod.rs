//! Holds the models against a site's reference points: `evaluate` and `fit`.

pub(crate) mod evaluate;
pub(crate) mod fit;
pub(crate) mod page;
pub(crate) mod points;
pub(crate) mod statistics;
