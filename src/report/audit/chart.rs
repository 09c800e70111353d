//! Each day's quantity as a bar, with a line at the original where it was revised. `chart.html` draws it.

use crate::physics::range::significant;
use serde::Serialize;

// The area of the bars, within the frame that `chart.html` sets.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 1100.0;
const TOP: f64 = 28.0;
const BOTTOM: f64 = 188.0;
const MOST_LABELS: usize = 12;

pub(super) struct DailyValue {
    pub label: String,
    pub latest: f64,
    pub original: Option<f64>,
    /// A part of a day is drawn paler.
    pub is_whole: bool,
}

#[derive(Serialize)]
struct GridLine {
    y: String,
    label: String,
}

#[derive(Serialize)]
struct Bar {
    x: String,
    y: String,
    width: String,
    height: String,
    middle: String,
    original_y: Option<String>,
    label: Option<String>,
    is_whole: bool,
}

#[derive(Serialize)]
pub(super) struct BarChart {
    title: String,
    grid: Vec<GridLine>,
    bars: Vec<Bar>,
}

/// 1, 2 or 5 times a power of ten, of which five or fewer reach `most`.
fn grid_step(most: f64) -> f64 {
    let power = 10_f64.powf((most / 5.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps
        .find(|step| 5.0 * step >= most)
        .unwrap_or(10.0 * power)
}

fn pixels(length: f64) -> String {
    format!("{length:.1}")
}

impl BarChart {
    /// `None` if every value is zero.
    pub(super) fn new(title: String, days: &[DailyValue]) -> Option<BarChart> {
        let highest = |day: &DailyValue| day.latest.max(day.original.unwrap_or(0.0));
        let most = days.iter().map(highest).fold(0.0, f64::max);
        if !most.is_normal() {
            return None;
        }
        let step = grid_step(most);
        let lines = (most / step).ceil();
        let y = |value: f64| BOTTOM - (BOTTOM - TOP) * value / (lines * step);
        let grid_line = |line: u32| GridLine {
            y: pixels(y(f64::from(line) * step)),
            label: significant(f64::from(line) * step, 6),
        };
        let pitch = (RIGHT - LEFT) / days.len().max(MOST_LABELS) as f64;
        let (width, label_every) = (0.7 * pitch, days.len().div_ceil(MOST_LABELS));
        let bar = |(index, day): (usize, &DailyValue)| {
            let x = LEFT + pitch * (index as f64 + 0.15);
            let middle = x + width / 2.0;
            let has_label = index.is_multiple_of(label_every) && middle < RIGHT - 35.0;
            Bar {
                x: pixels(x),
                y: pixels(y(day.latest)),
                width: pixels(width),
                height: pixels(BOTTOM - y(day.latest)),
                middle: pixels(middle),
                original_y: day.original.map(y).map(pixels),
                label: has_label.then(|| day.label.clone()),
                is_whole: day.is_whole,
            }
        };
        Some(BarChart {
            title,
            grid: (0..=lines as u32).map(grid_line).collect(),
            bars: days.iter().enumerate().map(bar).collect(),
        })
    }
}
