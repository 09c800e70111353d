//! The separator tests that bear on a period, and what became of each.

use super::Report;
use super::block::{Block, Style, Table};
use crate::meter::learning::TestCalibration;
use crate::meter::spec::MeterSpec;
use crate::separator_tests::{NewInputs, PairedTests, TestStatus, describe};
use crate::store::separator_tests::{self as tests, StoredTest};
use crate::time::Millis;
use crate::timeline::Timeline;
use anyhow::Result;
use std::sync::Arc;

impl Report<'_> {
    /// The last test before the period was in force during it, and a recalculation uses the first after it.
    fn tests_around<'t>(&self, all: &'t [StoredTest]) -> impl Iterator<Item = &'t StoredTest> {
        let first = all
            .partition_point(|stored| stored.test.end <= self.starts.start)
            .saturating_sub(1);
        let count = all[first..]
            .iter()
            .take_while(|stored| stored.test.start < self.starts.end)
            .count();
        all[first..].iter().take(count + 1)
    }

    /// The settings that a test is judged by: those of its end, or of the period's nearest moment.
    fn spec_for(&self, stored: &StoredTest, timeline: &Timeline) -> Arc<MeterSpec> {
        let time = (stored.test.end.min(self.starts.end) - Millis(1)).max(self.starts.start);
        // The gateway too runs on the file alone while the changes do not fit it.
        let spec = timeline.spec_at(time);
        spec.unwrap_or_else(|_| timeline.file().clone())
    }

    fn test_row(
        &self,
        stored: &StoredTest,
        judge: Option<&(Arc<MeterSpec>, TestCalibration)>,
    ) -> Vec<String> {
        let units = self.config.site.units;
        let mut reviews = judge
            .iter()
            .flat_map(|(_, calibration)| &calibration.reviews);
        let status = TestStatus {
            spec: judge.map(|(spec, _)| &**spec),
            test: &stored.test,
            decision: stored.decision,
            test_inputs: stored.test_inputs.as_ref(),
            review: reviews.find(|review| review.id == stored.id),
        };
        let mut cells = vec![
            stored.id.to_string(),
            self.local(stored.test.start),
            self.local(stored.test.end),
            describe(&stored.test, units),
        ];
        cells.extend(status.cells(units));
        cells.extend([
            format!("{}, {}", self.local(stored.entered), stored.user),
            stored.reason.clone(),
        ]);
        cells
    }

    /// `timeline` is `None` for a meter that has left the config.
    pub(super) fn tests(&self, name: &str, timeline: Option<&Timeline>) -> Result<Block> {
        let mut table =
            Table::new("Separator tests, with the last before the period and the first after it")
                .if_empty("There are none.")
                .columns(Style::NoWrap, ["Test", "Start", "End"])
                .columns(Style::Text, ["As entered"])
                .columns(Style::Number, TestStatus::HEADINGS)
                .columns(Style::Text, ["Entered", "Decision"]);
        let Some(timeline) = timeline else {
            for stored in self.tests_around(&tests::of_meter(self.connection, name)?) {
                table.row(self.test_row(stored, None));
            }
            return Ok(Block::Table(table));
        };
        let no_new = NewInputs::default();
        let paired = PairedTests::since(self.connection, timeline, self.starts.start, &no_new)?;
        // Learning takes time, so it is kept until the settings change.
        let mut judge: Option<(Arc<MeterSpec>, TestCalibration)> = None;
        for stored in self.tests_around(&paired.tests) {
            let spec = self.spec_for(stored, timeline);
            judge.take_if(|(known, _)| !Arc::ptr_eq(known, &spec));
            judge.get_or_insert_with(|| (spec.clone(), paired.calibration(&spec)));
            table.row(self.test_row(stored, judge.as_ref()));
        }
        Ok(Block::Table(table))
    }
}
