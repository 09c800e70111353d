//! A meter over time: its totals, its hourly and daily records, and its inputs by the minute.
//!
//! The [`Runner`] does all of it. It has no clock and does no I/O, so the gateway, a replay and the
//! filling of a gap all get the same from the same samples.

/// An enum, with one row of a table for each variant.
macro_rules! enum_table {
    (
        $(#[$about:meta])*
        $name:ident => $row:ty { $($(#[$doc:meta])* $variant:ident => $value:expr,)* }
    ) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($(#[$doc])* $variant,)* }

        impl $name {
            pub(crate) const COUNT: usize = [$($name::$variant),*].len();
            pub(crate) const ALL: [$name; $name::COUNT] = [$($name::$variant),*];

            const fn row(self) -> &'static $row {
                match self { $($name::$variant => const { &$value },)* }
            }
        }
    };
}

mod columns;
mod ledger;
mod minute_averager;
mod record;
mod runner;
mod schedule;
mod sums;
mod totals;
mod undated;

pub(crate) use columns::Column;
pub(crate) use ledger::{CLOCK_SLIP, LONGEST_ABSORBED_STEP, Ledger, LedgerContext};
pub use record::PeriodKind;
pub(crate) use record::Record;
pub(crate) use runner::{MeterState, Moment, Runner, Scan, WarmUp};
pub(crate) use schedule::{Schedule, ScheduledSettings};
pub(crate) use sums::{Share, Sum, Sums};
pub(crate) use totals::{Interval, Totaliser, Totals};
pub(crate) use undated::{EARLIEST, Undated};
