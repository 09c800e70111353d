//! One self-contained HTML page of tables and plots.

use super::evaluate::over_reading_chains;
use super::points::Point;
use super::statistics::span;
use crate::physics::chain::Chain;
use crate::physics::input::Input;
use crate::physics::over_reading::Groups;
use crate::physics::range::{Quantity, significant};
use crate::units::Unit;
use anyhow::{Result, anyhow};
use plotters::prelude::*;

const STYLE: &str = "body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem;color:#1c2530}\
    table{border-collapse:collapse;font-variant-numeric:tabular-nums}th,td{padding:.2rem .8rem;border-bottom:1px solid #d5dbe1;text-align:right}\
    th:first-child,td:first-child{text-align:left}figure{display:inline-block;margin:1rem 1rem 0 0;width:34rem;max-width:100%;vertical-align:top}\
    svg{width:100%;height:auto}figcaption{color:#55616e}td{overflow-wrap:anywhere}";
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
pub(crate) struct Section {
    pub title: String,
    /// The first row is the header.
    pub rows: Vec<Vec<String>>,
    pub note: String,
}

type Series = (String, Vec<(f64, f64)>);

struct Plot {
    caption: String,
    axes: (String, String),
    dots: Series,
    lines: Vec<Series>,
}

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

impl Plot {
    fn svg(&self) -> Result<String, Box<dyn std::error::Error>> {
        let all = || {
            self.lines
                .iter()
                .chain([&self.dots])
                .flat_map(|series| &series.1)
        };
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
        mesh.x_desc(&self.axes.0)
            .y_desc(&self.axes.1)
            .x_labels(7)
            .y_labels(8)
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1));
        mesh.x_label_formatter(&label)
            .y_label_formatter(&label)
            .label_style(font)
            .draw()?;
        for ((name, points), colour) in self.lines.iter().zip(COLOURS.into_iter().cycle()) {
            let line = chart.draw_series(LineSeries::new(
                points.iter().copied(),
                colour.stroke_width(2),
            ))?;
            line.label(name).legend(move |(x, y)| {
                PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2))
            });
        }
        let dots = self
            .dots
            .1
            .iter()
            .step_by(self.dots.1.len().div_ceil(MOST_DOTS).max(1))
            .map(|dot| Circle::new(*dot, 4, BLACK.mix(0.7).filled()));
        chart
            .draw_series(dots)?
            .label(&self.dots.0)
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

/// Parity and residuals for one quantity, from (X, reference, result) triples.
fn comparison(name: &str, unit: &str, triples: Vec<[f64; 3]>) -> [Plot; 2] {
    let (reference, loading) = (
        span(triples.iter().map(|triple| triple[1])),
        span(triples.iter().map(|triple| triple[0])),
    );
    let dots =
        |dot: fn(&[f64; 3]) -> (f64, f64)| ("points".to_owned(), triples.iter().map(dot).collect());
    [
        Plot {
            caption: format!(
                "Parity of {name}: the chain's result against the reference. On the line they are equal."
            ),
            axes: (
                format!("reference {name}{unit}"),
                format!("computed {name}{unit}"),
            ),
            dots: dots(|triple| (triple[1], triple[2])),
            lines: vec![(
                "equal".to_owned(),
                vec![(reference.0, reference.0), (reference.1, reference.1)],
            )],
        },
        Plot {
            caption: format!("Residuals of {name} against X."),
            axes: ("X".to_owned(), format!("error in {name}, %")),
            dots: dots(|triple| (triple[0], (triple[2] / triple[1] - 1.0) * 100.0)),
            lines: vec![(
                "no error".to_owned(),
                vec![(loading.0, 0.0), (loading.1, 0.0)],
            )],
        },
    ]
}

fn over_reading_plot(chain: &Chain, points: &[Point]) -> Option<Plot> {
    let (known, measured) = (
        chain.with_known_loading(),
        points.iter().any(|point| point.gas.is_some()),
    );
    let solved = |point: &Point| {
        Some((
            point.gas,
            point.at_reference(&known).or(chain.solve(&point.at).ok())?,
        ))
    };
    let mut solutions: Vec<_> = points
        .iter()
        .filter_map(solved)
        .filter(|(_, solution)| solution.point[Quantity::LockhartMartinelli].is_finite())
        .collect();
    solutions.sort_by(|a, b| {
        a.1.point[Quantity::DensityRatio].total_cmp(&b.1.point[Quantity::DensityRatio])
    });
    let dot = |(gas, solution): &(Option<f64>, crate::physics::chain::Solution)| {
        Some((
            solution.point[Quantity::LockhartMartinelli],
            solution.apparent_gas_mass_flow?
                / if measured {
                    (*gas)?
                } else {
                    solution.gas_mass_flow
                },
        ))
    };
    let dots: Vec<_> = solutions.iter().filter_map(dot).collect();
    let (middle, most) = (
        Groups::at(&solutions.get(solutions.len() / 2)?.1.point),
        Some(span(dots.iter().map(|dot| dot.0)).1).filter(|most| *most > 0.0)?,
    );
    let middle_coefficient = chain
        .dry_only()
        .solve(&points[points.len() / 2].at)
        .ok()?
        .discharge_coefficient?;
    let curve = |(name, _, chain): (String, bool, Chain)| {
        let model = &chain.over_reading.model;
        let at = |step: u32| {
            let groups = Groups {
                lockhart_martinelli: most * f64::from(step) / 40.0,
                ..middle
            };
            // A model with its own wet C reads high by the ratio of the coefficients too.
            let coefficients = model
                .wet_coefficient()
                .map_or(1.0, |wet| middle_coefficient / wet(&groups));
            Some((
                groups.lockhart_martinelli,
                coefficients * model.factor(&groups)?,
            ))
            .filter(|point| point.1 < 3.0 + 3.0 * most)
        };
        Some((name, (0..=40).filter_map(at).collect::<Vec<_>>()))
            .filter(|(name, points)| name != "none" && points.len() > 1)
    };
    let source = if measured {
        "measured"
    } else {
        "configured model"
    };
    Some(Plot {
        caption: format!(
            "Over-reading against X. The curves are at the middle point: density ratio {}, Froude number {}.{}",
            significant(middle.density_ratio, 3),
            significant(middle.gas_froude, 3),
            if measured {
                ""
            } else {
                " With no reference gas flow, the dots are the configured model's and do not test it."
            }
        ),
        axes: ("X".to_owned(), "apparent over true gas flow".to_owned()),
        dots: (source.to_owned(), dots),
        lines: over_reading_chains(&known)
            .into_iter()
            .filter_map(curve)
            .collect(),
    })
}

/// The page, with plots of `chain` against the points.
pub(crate) fn page(
    title: &str,
    sections: &[Section],
    chain: &Chain,
    points: &[Point],
    flow_unit: Unit,
) -> Result<String> {
    let solve = |point: &Point| {
        chain.solve(&point.at).ok().or_else(|| {
            point
                .at_reference(&chain.with_known_loading())
                .filter(|_| point.at.get(Input::Ppl).is_none())
        })
    };
    let solved: Vec<_> = points
        .iter()
        .filter_map(|point| Some((point, solve(point)?)))
        .collect();
    let gas = solved.iter().filter_map(|(point, solution)| {
        let loading = point
            .loading
            .unwrap_or(solution.point[Quantity::LockhartMartinelli]);
        Some([
            loading,
            flow_unit.express(point.gas?, 0.0),
            flow_unit.express(solution.gas_mass_flow, 0.0),
        ])
    });
    let liquid = solved.iter().filter(|(point, _)| point.is_wet());
    let liquid = liquid.filter_map(|(point, solution)| {
        Some([
            point.loading?,
            point.loading?,
            solution.point[Quantity::LockhartMartinelli],
        ])
    });
    let finite = |triple: &[f64; 3]| triple.iter().all(|value| value.is_finite());
    let mut plots: Vec<Plot> = comparison(
        "gas flow",
        &format!(", {}", flow_unit.symbol),
        gas.filter(finite).collect(),
    )
    .into();
    plots.extend(
        comparison("X", "", liquid.filter(finite).collect())
            .into_iter()
            .chain(over_reading_plot(chain, points)),
    );

    let title = escape(title);
    let mut html = format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\
         <link rel=\"icon\" href=\"data:,\"><title>{title}</title><style>{STYLE}</style>\n<h1>{title}</h1>\n"
    );
    for section in sections {
        let row = |(index, cells): (usize, &Vec<String>)| {
            let tag = if index == 0 { "th" } else { "td" };
            format!(
                "<tr>{}</tr>\n",
                cells
                    .iter()
                    .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
                    .collect::<String>()
            )
        };
        let rows: String = section.rows.iter().enumerate().map(row).collect();
        html += &format!(
            "<h2>{}</h2>\n<table>{rows}</table>\n<p>{}</p>\n",
            escape(&section.title),
            escape(&section.note)
        );
    }
    html += "<h2>Plots</h2>\n";
    for plot in plots.iter().filter(|plot| !plot.dots.1.is_empty()) {
        let svg = plot
            .svg()
            .map_err(|error| anyhow!("cannot draw a plot: {error}"))?;
        html += &format!(
            "<figure>{svg}<figcaption>{}</figcaption></figure>\n",
            escape(&plot.caption)
        );
    }
    Ok(html + "</html>\n")
}
