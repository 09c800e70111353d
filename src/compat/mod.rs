//! The public types and functions of earlier releases, which cannot grow.
//!
//! Each converts to what the crate uses inside, and is exported under its old path in `meter` or `store`.
//! Times here are milliseconds since 1970, UTC.

#[cfg(feature = "gateway")]
pub mod batch;
pub mod ledger;
#[cfg(feature = "gateway")]
pub mod read;
pub mod totals;
#[cfg(feature = "gateway")]
pub(crate) mod writer;

/// Where a site's hours and contract days begin. Times are milliseconds since 1970, UTC.
pub mod calendar {
    pub use crate::time::Calendar;
    use crate::time::Time;

    /// In milliseconds.
    pub const HOUR: i64 = crate::time::HOUR.0;

    impl Calendar {
        /// The start and end of the local hour around a time.
        pub fn hour(&self, time: i64) -> (i64, i64) {
            let hour = self.hour_at(Time(time));
            (hour.start.0, hour.end.0)
        }

        /// The start and end of the contract day around a time. It has 23 or 25 hours when the clocks change.
        pub fn day(&self, time: i64) -> (i64, i64) {
            let day = self.day_at(Time(time));
            (day.start.0, day.end.0)
        }
    }

    /// Milliseconds as a timestamp, limited to the years that one can hold.
    pub fn timestamp(millis: i64) -> jiff::Timestamp {
        Time(millis).timestamp()
    }
}

/// The table of what a meter publishes.
pub mod outputs {
    use super::totals::Totals;
    use crate::meter::reading::Reading;
    pub use crate::outputs::{HISTORY_COLUMNS, Kind, OUTPUTS, Output};

    impl Output {
        /// The SI value. It is never NaN or infinite.
        pub fn si(&self, reading: &Reading, totals: Option<&Totals>) -> Option<f64> {
            let totals = totals.map(|totals| totals.over(Default::default()));
            self.value(reading, totals.as_ref())
        }
    }

    /// A column's name, with its unit in brackets if it has one.
    pub fn header(name: &str, unit: crate::units::Unit) -> String {
        unit.heading(name)
    }
}

/// Reading history samples.
#[cfg(feature = "gateway")]
pub mod history {
    use super::batch::HistorySample;
    use crate::time::Time;

    /// What a whole sample costs on disk at most, with its share of the pages and of `history_times`.
    pub const BYTES_PER_SAMPLE: u64 = crate::store::samples::BYTES_PER_SAMPLE;

    /// Up to `limit` of a meter's samples from `first` to `last`, both included. With `backward`, the newest come first.
    pub fn samples(
        connection: &rusqlite::Connection,
        meter: &str,
        (first, last): (i64, i64),
        backward: bool,
        limit: usize,
    ) -> rusqlite::Result<Vec<HistorySample>> {
        let times = Time(first)..=Time(last);
        let samples = crate::store::samples::read(connection, meter, times, backward, limit)?;
        Ok(samples.iter().map(HistorySample::of).collect())
    }
}
