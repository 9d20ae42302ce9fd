//! One Markdown table for each case.

use crate::case::Case;
use crate::load::Sample;
use crate::proxies::Proxy;

pub type Figure = fn(&Sample) -> f64;

pub const CPU: Figure = |sample| sample.user_micros + sample.system_micros;
const P99: Figure = |sample| sample.p99_micros;

/// The lower quartile, the median and the upper quartile.
fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[((values.len() - 1) * quarter + 2) / 4])
}

pub fn median(samples: &[Sample], figure: Figure) -> f64 {
    quartiles(samples.iter().map(figure))[1]
}

/// Ringward's figure over another proxy's in the same round.
pub fn ratio(ringward: &[Sample], other: &[Sample], figure: Figure) -> String {
    let [low, median, high] =
        quartiles(ringward.iter().zip(other).map(|(ours, theirs)| figure(ours) / figure(theirs)));
    format!("{median:.2} ({low:.2} to {high:.2})")
}

pub fn print(case: Case, results: &[(Proxy, Vec<Sample>)]) {
    let ringward = results.iter().find(|(proxy, _)| *proxy == Proxy::Ringward);
    println!("\n### {}\n", case.title());
    println!(
        "| Proxy | CPU µs/request | user + system | Requests/s | p50 µs | p99 µs | Peak MiB | CPU ratio | p99 ratio |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|---|---|");
    for (proxy, samples) in results {
        let ours = ringward.filter(|_| *proxy != Proxy::Ringward);
        let against = |figure| ours.map(|(_, ours)| ratio(ours, samples, figure)).unwrap_or_default();
        println!(
            "| {proxy:?} | {:.1} | {:.1} + {:.1} | {:.0} | {:.0} | {:.0} | {:.1} | {} | {} |",
            median(samples, CPU),
            median(samples, |sample| sample.user_micros),
            median(samples, |sample| sample.system_micros),
            median(samples, |sample| sample.requests_per_second),
            median(samples, |sample| sample.p50_micros),
            median(samples, P99),
            samples.last().map_or(0.0, |sample| sample.peak_mebibytes),
            against(CPU),
            against(P99),
        );
    }
}
