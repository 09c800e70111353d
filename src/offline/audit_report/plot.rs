//! Each day's quantity as a bar, with a line at the original where it was revised.

use crate::offline::report::escape;
use crate::physics::range::significant;

const WIDTH: f64 = 1100.0;
const HEIGHT: f64 = 210.0;
const LEFT: f64 = 70.0;
const TOP: f64 = 28.0;
const FLOOR: f64 = HEIGHT - 22.0;
const MOST_LABELS: usize = 12;

pub(super) struct Bar {
    pub label: String,
    pub latest: f64,
    pub original: Option<f64>,
    /// A part of a day is drawn paler.
    pub is_whole: bool,
}

/// 1, 2 or 5 times a power of ten, of which five or fewer reach `most`.
fn grid_step(most: f64) -> f64 {
    let power = 10_f64.powf((most / 5.0).log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps
        .find(|step| 5.0 * step >= most)
        .unwrap_or(10.0 * power)
}

pub(super) fn bars(title: &str, bars: &[Bar]) -> String {
    let most = bars
        .iter()
        .map(|bar| bar.latest.max(bar.original.unwrap_or(0.0)))
        .fold(0.0, f64::max);
    if !most.is_normal() {
        return String::new();
    }
    let step = grid_step(most);
    let lines = (most / step).ceil();
    let y = |value: f64| FLOOR - (FLOOR - TOP) * value / (lines * step);
    let title = escape(title);
    let mut svg = format!(
        "<svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=\"img\" aria-label=\"{title}\"><text x=\"{LEFT}\" y=\"14\">{title}</text>\n"
    );
    for line in 0..=lines as u32 {
        let value = f64::from(line) * step;
        svg += &format!(
            "<path d=\"M{LEFT} {0:.1}H{WIDTH}\" stroke=\"#d5dbe1\"/><text x=\"{1}\" y=\"{0:.1}\" dy=\"4\" text-anchor=\"end\">{2}</text>\n",
            y(value),
            LEFT - 6.0,
            significant(value, 6)
        );
    }
    let pitch = (WIDTH - LEFT) / bars.len().max(MOST_LABELS) as f64;
    for (place, bar) in bars.iter().enumerate() {
        let (x, width, top) = (
            LEFT + pitch * (place as f64 + 0.15),
            0.7 * pitch,
            y(bar.latest),
        );
        let colour = if bar.is_whole { "#56b4e9" } else { "#c6e3f5" };
        svg += &format!(
            "<rect x=\"{x:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{:.1}\" fill=\"{colour}\"/>",
            FLOOR - top
        );
        if let Some(original) = bar.original {
            svg += &format!(
                "<path d=\"M{x:.1} {:.1}h{width:.1}\" stroke=\"#1c2530\" stroke-width=\"2\"/>",
                y(original)
            );
        }
        let middle = x + width / 2.0;
        if place.is_multiple_of(bars.len().div_ceil(MOST_LABELS)) && middle < WIDTH - 35.0 {
            svg += &format!(
                "<text x=\"{middle:.1}\" y=\"{}\" text-anchor=\"middle\">{}</text>\n",
                HEIGHT - 6.0,
                escape(&bar.label)
            );
        }
    }
    svg + "</svg>\n"
}
