//! Draws a sweep: against the delay, with a panel for each size, or else against the size.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::flags::Unit;
use super::sweep::{Point, Sweep};

const PANEL: (u32, u32) = (760, 400);
const LEGEND_WIDTH: u32 = 130;
const FONT: (&str, u32) = ("sans-serif", 16);
/// One for each policy, told apart with any colour vision.
const COLOURS: [RGBColor; 9] = [
    RGBColor(51, 34, 136),
    RGBColor(136, 204, 238),
    RGBColor(68, 170, 153),
    RGBColor(204, 102, 119),
    RGBColor(153, 153, 51),
    RGBColor(170, 68, 153),
    RGBColor(17, 119, 51),
    RGBColor(136, 34, 85),
    RGBColor(0, 0, 0),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

struct Panel<'a> {
    title: String,
    axis: &'static str,
    /// Each with its place on the axis, in order.
    points: Vec<(f64, &'a Point)>,
}

impl<'a> Panel<'a> {
    fn new(
        title: String,
        axis: &'static str,
        points: &'a [Point],
        place: fn(&Point) -> f64,
    ) -> Self {
        let mut points: Vec<_> = points.iter().map(|point| (place(point), point)).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self {
            title,
            axis,
            points,
        }
    }
}

pub fn svg(sweep: &Sweep) -> Result<String> {
    let (unit, axis) = match sweep.unit {
        Unit::Step => ("steps", "lookup delay, in steps"),
        Unit::Microsecond => ("us", "lookup delay, in microseconds"),
    };
    let z = sweep.points[0].z;
    let panels: Vec<_> = if sweep.points.iter().all(|point| point.z == z) {
        vec![Panel::new(
            format!("lookups of {z} {unit}"),
            "cache size, in keys",
            &sweep.points,
            |point| point.size as f64,
        )]
    } else {
        let sizes = sweep.points.chunk_by(|a, b| a.size == b.size);
        sizes
            .map(|points| {
                Panel::new(
                    format!("a cache of {} keys", points[0].size),
                    axis,
                    points,
                    |point| point.z as f64,
                )
            })
            .collect()
    };

    let mut text = String::new();
    {
        let size = (PANEL.0, PANEL.1 * panels.len() as u32);
        let canvas = SVGBackend::with_string(&mut text, size).into_drawing_area();
        canvas.fill(&WHITE)?;
        for (area, panel) in canvas.split_evenly((panels.len(), 1)).iter().zip(&panels) {
            let (chart, legend) = area.split_horizontally(PANEL.0 - LEGEND_WIDTH);
            draw_chart(&chart, panel, sweep)?;
            draw_legend(&legend, sweep)?;
        }
        canvas.present()?;
    }
    Ok(text)
}

/// Latency is shown as a share of a lookup, so that delays of any length fit one scale.
fn draw_chart(area: &Area<'_>, panel: &Panel<'_>, sweep: &Sweep) -> Result<()> {
    let line = |policy: usize| {
        let share = move |point: &Point| {
            100.0 * sweep.mean_latency(&point.outcomes[policy]) / point.z as f64
        };
        panel
            .points
            .iter()
            .map(move |&(place, point)| (place, share(point)))
    };
    let shares = || {
        (0..sweep.policies.len())
            .flat_map(line)
            .map(|(_, share)| share)
    };
    let (low, high) = (
        shares().fold(f64::MAX, f64::min),
        shares().fold(0.0, f64::max),
    );
    let margin = (high - low).max(high / 10.0) / 10.0;
    let places: Vec<_> = panel.points.iter().map(|&(place, _)| place).collect();
    let across = (places[0] / 1.2..places[places.len() - 1] * 1.2).log_scale();

    let mut chart = ChartBuilder::on(area)
        .caption(&panel.title, FONT)
        .margin(16)
        .x_label_area_size(48)
        .y_label_area_size(68)
        .build_cartesian_2d(
            across.with_key_points(places),
            (low - margin).max(0.0)..high + margin,
        )?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .label_style(FONT)
        .x_desc(panel.axis)
        .y_desc("mean wait, in percent of a lookup")
        .x_label_formatter(&|place| format!("{place:.0}"))
        .draw()?;
    for (policy, colour) in COLOURS.iter().enumerate().take(sweep.policies.len()) {
        chart.draw_series(
            LineSeries::new(line(policy), colour.filled().stroke_width(2)).point_size(3),
        )?;
    }
    Ok(())
}

fn draw_legend(area: &Area<'_>, sweep: &Sweep) -> Result<()> {
    for ((policy, colour), y) in sweep.policies.iter().zip(COLOURS).zip((60..).step_by(24)) {
        area.draw(&PathElement::new(
            [(0, y + 6), (20, y + 6)],
            colour.stroke_width(3),
        ))?;
        area.draw(&Text::new(policy.name(), (28, y), FONT))?;
    }
    Ok(())
}
