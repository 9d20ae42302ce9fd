//! The rounds of a replay as an SVG: two lines for the busiest member's load, and below them a bar for each move.

use askama::Template;
use ringward_simulation::ReplayedRound;

use super::report::Report;
use crate::output::percent;

const LEFT: f64 = 64.0;
const RIGHT: f64 = 800.0;
const LINES_TOP: f64 = 116.0;
const LINES_BOTTOM: f64 = 336.0;
const BARS_TOP: f64 = 388.0;
const BARS_BOTTOM: f64 = 448.0;
/// The characters that fit the width, times the size of their font.
const HEADLINE_ROOM: usize = 1_350;
const WIDEST_BAR: f64 = 16.0;

#[derive(Template)]
#[template(path = "rebalance.svg")]
struct Chart {
    headline: String,
    /// Smaller for a long one, such as one with the path of a file.
    headline_size: usize,
    conclusion: String,
    /// The points of each line, and of each bar's two ends.
    fixed: String,
    balanced: String,
    bars: String,
    bar_width: f64,
    tolerance_y: f64,
    most_moved: String,
    load_ticks: Vec<Tick>,
    round_ticks: Vec<Tick>,
}

struct Tick {
    at: f64,
    label: String,
}

pub fn render(report: &Report) -> askama::Result<String> {
    let rounds = &report.rounds;
    let highest = rounds.iter().map(|it| it.fixed.max(it.balanced)).fold(1.0 + report.tolerance, f64::max);
    let load_step = round_step((highest - 1.0) / 5.0);
    let load_steps = ((highest - 1.0) / load_step).ceil();
    let y =
        |load: f64| tidy(LINES_BOTTOM - (load - 1.0) / (load_step * load_steps) * (LINES_BOTTOM - LINES_TOP));
    let pitch = (RIGHT - LEFT) / rounds.len() as f64;
    let x = |index: usize| tidy(LEFT + (index as f64 + 0.5) * pitch);

    let line = |load: fn(&ReplayedRound) -> f64| {
        // The first point comes twice, so that a single round shows as a dot.
        let indices = [0].into_iter().chain(0..rounds.len());
        Vec::from_iter(indices.map(|index| format!("{},{}", x(index), y(load(&rounds[index]))))).join(" ")
    };
    let most_moved = rounds.iter().map(|round| round.moved).fold(0.0, f64::max);
    let bar = |(index, round): (usize, &ReplayedRound)| {
        let height = (round.moved / most_moved * (BARS_BOTTOM - BARS_TOP)).max(1.0);
        format!("M{},{BARS_BOTTOM}v-{}", x(index), tidy(height))
    };
    let load_tick = |step: u32| {
        let load = 1.0 + f64::from(step) * load_step;
        Tick { at: y(load), label: format!("{load:.*}", if load_step < 0.01 { 3 } else { 2 }) }
    };
    let round_step = round_step(rounds.len() as f64 / 10.0).max(1.0) as usize;
    let numbers = (round_step..=rounds.len()).step_by(round_step);
    Chart {
        headline: report.headline(),
        headline_size: (HEADLINE_ROOM / report.headline().chars().count()).clamp(8, 15),
        conclusion: report.conclusion(),
        fixed: line(|round| round.fixed),
        balanced: line(|round| round.balanced),
        bars: rounds.iter().enumerate().filter(|(_, round)| round.moved > 0.0).map(bar).collect(),
        bar_width: tidy((pitch * 0.7).clamp(0.5, WIDEST_BAR)),
        tolerance_y: y(1.0 + report.tolerance),
        most_moved: if most_moved > 0.0 { percent(most_moved) } else { String::new() },
        load_ticks: (0..=load_steps as u32).map(load_tick).collect(),
        round_ticks: numbers.map(|number| Tick { at: x(number - 1), label: number.to_string() }).collect(),
    }
    .render()
}

/// The least of 1, 2 and 5 times a power of ten that is at least `least`.
fn round_step(least: f64) -> f64 {
    let power = 10f64.powf(least.log10().floor());
    [1.0, 2.0, 5.0]
        .map(|factor| factor * power)
        .into_iter()
        .find(|step| *step >= least)
        .unwrap_or(10.0 * power)
}

fn tidy(coordinate: f64) -> f64 {
    (coordinate * 10.0).round() / 10.0
}
