//! One self-contained HTML page of tables and plots.

use crate::calibrate::evaluate::{Candidate, Compared, over_reading_candidates};
use crate::calibrate::points::Point;
use crate::calibrate::statistics::span;
use crate::physics::chain::{Chain, Solution};
use crate::physics::input::Input;
use crate::physics::over_reading::Groups;
use crate::physics::range::{Quantity, significant};
use crate::units::Unit;
use anyhow::{Result, anyhow};
use plotters::prelude::*;
use serde::Serialize;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(90, 90, 90),
];
const MOST_DOTS: usize = 2000;

/// A part of the results, for the terminal and for the page alike.
#[derive(Serialize)]
pub(crate) struct Section {
    pub title: String,
    /// The first row is the header.
    pub rows: Vec<Vec<String>>,
    pub note: String,
}

struct Series {
    name: String,
    points: Vec<(f64, f64)>,
}

fn series(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
    Series {
        name: name.to_owned(),
        points: points.into_iter().collect(),
    }
}

struct Plot {
    caption: String,
    x_title: String,
    y_title: String,
    dots: Series,
    lines: Vec<Series>,
}

#[derive(Serialize)]
struct Figure {
    svg: String,
    caption: String,
}

impl Plot {
    fn svg(&self) -> Result<String, Box<dyn std::error::Error>> {
        let all_series = self.lines.iter().chain([&self.dots]);
        let all = || all_series.clone().flat_map(|series| &series.points);
        let padded = |(low, high): (f64, f64)| {
            let pad = (0.05 * (high - low)).max(1e-3 * high.abs()).max(1e-9);
            low - pad..high + pad
        };
        let (mut svg, font) = (String::new(), ("sans-serif", 15));
        let area = SVGBackend::with_string(&mut svg, (560, 420)).into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        builder
            .margin(12)
            .x_label_area_size(45)
            .y_label_area_size(65);
        let mut chart = builder.build_cartesian_2d(
            padded(span(all().map(|dot| dot.0))),
            padded(span(all().map(|dot| dot.1))),
        )?;
        let label = |value: &f64| significant(if value.abs() < 1e-12 { 0.0 } else { *value }, 5);
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&self.x_title)
            .y_desc(&self.y_title)
            .x_labels(7)
            .y_labels(8)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1));
        mesh.x_label_formatter(&label)
            .y_label_formatter(&label)
            .label_style(font)
            .draw()?;
        for (line, colour) in self.lines.iter().zip(COLOURS.into_iter().cycle()) {
            let style = colour.stroke_width(2);
            chart
                .draw_series(LineSeries::new(line.points.iter().copied(), style))?
                .label(&line.name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
        }
        let every = self.dots.points.len().div_ceil(MOST_DOTS).max(1);
        let dots = self.dots.points.iter().step_by(every);
        chart
            .draw_series(dots.map(|dot| Circle::new(*dot, 4, BLACK.mix(0.7).filled())))?
            .label(&self.dots.name)
            .legend(|(x, y)| Circle::new((x + 9, y), 4, BLACK.filled()));
        // One line needs no legend, which could hide a point.
        if self.lines.len() > 1 {
            chart
                .configure_series_labels()
                .position(SeriesLabelPosition::UpperLeft)
                .background_style(WHITE.mix(0.8))
                .label_font(font)
                .draw()?;
        }
        drop(chart);
        drop(area);
        Ok(svg)
    }
}

/// Parity and residuals for one quantity.
fn comparison(name: &str, unit: &str, mut all: Vec<Compared>) -> [Plot; 2] {
    all.retain(|one| {
        one.computed.is_finite() && one.reference.is_finite() && one.loading.is_finite()
    });
    let (least, most) = span(all.iter().map(|one| one.reference));
    let (driest, wettest) = span(all.iter().map(|one| one.loading));
    let dots = |dot: fn(&Compared) -> (f64, f64)| series("points", all.iter().map(dot));
    [
        Plot {
            caption: format!(
                "Parity of {name}: the chain's result against the reference. On the line they are equal."
            ),
            x_title: format!("reference {name}{unit}"),
            y_title: format!("computed {name}{unit}"),
            dots: dots(|one| (one.reference, one.computed)),
            lines: vec![series("equal", [(least, least), (most, most)])],
        },
        Plot {
            caption: format!("Residuals of {name} against X."),
            x_title: "X".to_owned(),
            y_title: format!("error in {name}, %"),
            dots: dots(|one| (one.loading, one.error() * 100.0)),
            lines: vec![series("no error", [(driest, 0.0), (wettest, 0.0)])],
        },
    ]
}

fn loading(solution: &Solution) -> f64 {
    solution.point[Quantity::LockhartMartinelli]
}

fn over_reading_plot(chain: &Chain, points: &[Point]) -> Option<Plot> {
    let known = chain.with_known_loading();
    let measured = points.iter().any(|point| point.gas.is_some());
    let solve = |point: &Point| {
        let solution = point.at_reference(&known).or(chain.solve(&point.at).ok())?;
        let own = Some(solution.gas_mass_flow);
        let gas = if measured { point.gas } else { own };
        loading(&solution).is_finite().then_some((gas, solution))
    };
    let mut solved: Vec<_> = points.iter().filter_map(solve).collect();
    let density_ratio = |solution: &Solution| solution.point[Quantity::DensityRatio];
    solved.sort_by(|(_, a), (_, b)| density_ratio(a).total_cmp(&density_ratio(b)));
    let dots = solved.iter().filter_map(|&(gas, solution)| {
        Some((loading(&solution), solution.apparent_gas_mass_flow? / gas?))
    });
    let middle = Groups::at(&solved.get(solved.len() / 2)?.1.point);
    let most = Some(span(dots.clone().map(|dot| dot.0)).1).filter(|most| *most > 0.0)?;
    let middle_coefficient = chain
        .dry_only()
        .solve(&points[points.len() / 2].at)
        .ok()?
        .discharge_coefficient?;
    let curve = |candidate: Candidate| {
        let model = &candidate.chain.over_reading.model;
        let at = |step: u32| {
            let groups = Groups {
                lockhart_martinelli: most * f64::from(step) / 40.0,
                ..middle
            };
            // A model with its own wet C reads high by the ratio of the coefficients too.
            let coefficients = model
                .wet_coefficient()
                .map_or(1.0, |wet| middle_coefficient / wet(&groups));
            let over_reading = coefficients * model.factor(&groups)?;
            (over_reading < 3.0 + 3.0 * most).then_some((groups.lockhart_martinelli, over_reading))
        };
        let line = series(&candidate.model, (0..=40).filter_map(at));
        (line.name != "none" && line.points.len() > 1).then_some(line)
    };
    let (source, caveat) = match measured {
        true => ("measured", ""),
        false => (
            "configured model",
            " With no reference gas flow, the dots are the configured model's and do not test it.",
        ),
    };
    let candidates = over_reading_candidates(&known);
    Some(Plot {
        caption: format!(
            "Over-reading against X. The curves are at the middle point: density ratio {}, Froude number {}.{caveat}",
            significant(middle.density_ratio, 3),
            significant(middle.gas_froude, 3),
        ),
        x_title: "X".to_owned(),
        y_title: "apparent over true gas flow".to_owned(),
        dots: series(source, dots),
        lines: candidates.into_iter().filter_map(curve).collect(),
    })
}

fn plots(chain: &Chain, points: &[Point], flow_unit: Unit) -> Vec<Plot> {
    let known = chain.with_known_loading();
    let (mut gas, mut liquid) = (Vec::new(), Vec::new());
    for point in points {
        let lacks_tap = point.at.get(Input::Ppl).is_none();
        let at_reference = || point.at_reference(&known).filter(|_| lacks_tap);
        let Some(solution) = chain.solve(&point.at).ok().or_else(at_reference) else {
            continue;
        };
        gas.extend(point.gas.map(|reference| Compared {
            computed: flow_unit.express(solution.gas_mass_flow, 0.0),
            reference: flow_unit.express(reference, 0.0),
            loading: point.loading_or_that_of(&solution),
        }));
        let wet = point.loading.filter(|_| point.is_wet());
        liquid.extend(wet.map(|reference| Compared {
            computed: loading(&solution),
            reference,
            loading: reference,
        }));
    }
    let unit = format!(", {}", flow_unit.symbol);
    let mut plots = Vec::from(comparison("gas flow", &unit, gas));
    plots.extend(comparison("X", "", liquid));
    plots.extend(over_reading_plot(chain, points));
    plots.retain(|plot| !plot.dots.points.is_empty());
    plots
}

/// The page, with plots of `chain` against the points.
pub(crate) fn page(
    title: &str,
    sections: &[Section],
    chain: &Chain,
    points: &[Point],
    flow_unit: Unit,
) -> Result<String> {
    let mut figures = Vec::new();
    for plot in plots(chain, points, flow_unit) {
        let svg = plot
            .svg()
            .map_err(|error| anyhow!("cannot draw a plot: {error}"))?;
        let caption = plot.caption;
        figures.push(Figure { svg, caption });
    }
    let mut page = tera::Context::new();
    page.insert("title", title);
    page.insert("sections", sections);
    page.insert("figures", &figures);
    let autoescape = true;
    Ok(tera::Tera::one_off(
        include_str!("page.html"),
        &page,
        autoescape,
    )?)
}
