//! The result of a simulation as an SVG: a row for each placement, and a panel of bars for each measure.

use askama::Template;

use super::report::{self, METRICS, Metric, Report};

const LABEL_WIDTH: usize = 250;
const PANEL_WIDTH: usize = 180;
/// The rest of a panel is for the value beside the longest bar.
const BAR_WIDTH: f64 = 104.0;
const RIGHT_MARGIN: usize = 20;
const FIRST_ROW: usize = 104;
const ROW_HEIGHT: usize = 26;
const FOOTER_HEIGHT: usize = 48;

#[derive(Template)]
#[template(path = "simulation.svg")]
struct Chart {
    width: usize,
    height: usize,
    headline: String,
    changes: String,
    rows_top: usize,
    rows_bottom: usize,
    labels: Vec<Label>,
    panels: Vec<Panel>,
}

struct Label {
    y: usize,
    algorithm: String,
    size: String,
}

struct Panel {
    x: usize,
    title: &'static str,
    ideal: String,
    ideal_x: f64,
    bars: Vec<Bar>,
}

struct Bar {
    y: usize,
    width: f64,
    /// Clear of both the bar and the line of the ideal.
    value_x: f64,
    value: String,
    /// Decides the colour.
    class: String,
}

pub fn render(report: &Report) -> askama::Result<String> {
    let rows_bottom = row_y(report.outcomes.len());
    let label = |(row, outcome)| Label {
        y: row_y(row),
        algorithm: report::algorithm(outcome),
        size: report::size(outcome),
    };
    Chart {
        width: LABEL_WIDTH + PANEL_WIDTH * METRICS.len() + RIGHT_MARGIN,
        height: rows_bottom + FOOTER_HEIGHT,
        headline: report.headline(),
        changes: report.changes(),
        rows_top: FIRST_ROW,
        rows_bottom,
        labels: report.outcomes.iter().enumerate().map(label).collect(),
        panels: METRICS.iter().enumerate().map(|(column, metric)| panel(report, column, metric)).collect(),
    }
    .render()
}

fn row_y(row: usize) -> usize {
    FIRST_ROW + row * ROW_HEIGHT
}

fn panel(report: &Report, column: usize, metric: &Metric) -> Panel {
    let ideal = (metric.ideal)(report.scenario);
    let values = report.outcomes.iter().map(|outcome| (metric.value)(&outcome.measures));
    let longest = values.clone().fold(ideal, f64::max).max(f64::MIN_POSITIVE);
    let length = |value: f64| (value / longest * BAR_WIDTH).round();
    let bars = report.outcomes.iter().zip(values).enumerate().map(|(row, (outcome, value))| Bar {
        y: row_y(row),
        width: length(value).max(1.0),
        value_x: length(value.max(ideal)) + 6.0,
        value: (metric.show)(value),
        class: outcome.scheme.map_or("baseline".to_owned(), |scheme| scheme.algorithm.to_string()),
    });
    Panel {
        x: LABEL_WIDTH + column * PANEL_WIDTH,
        title: metric.title,
        ideal: (metric.show)(ideal),
        ideal_x: length(ideal),
        bars: bars.collect(),
    }
}
