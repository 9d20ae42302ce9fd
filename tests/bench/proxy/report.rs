//! One Markdown table for each case.

use crate::Sample;
use crate::case::Case;
use crate::proxies::Proxy;

fn cpu(sample: &Sample) -> f64 {
    sample.user_micros + sample.system_micros
}

/// The least, the median and the greatest.
fn spread(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}

fn shown(samples: &[Sample], decimals: usize, figure: fn(&Sample) -> f64) -> String {
    let [least, median, greatest] = spread(samples.iter().map(figure));
    format!("{median:.decimals$} ({least:.decimals$} to {greatest:.decimals$})")
}

fn median(samples: &[Sample], figure: fn(&Sample) -> f64) -> f64 {
    spread(samples.iter().map(figure))[1]
}

pub fn print(case: Case, results: &[(Proxy, Vec<Sample>)]) {
    println!("\n### {}\n", case.title());
    println!("| Proxy | CPU µs/request | user + system | Requests/s | p50 µs | p99 µs | Peak MiB |");
    println!("|---|---|---|---|---|---|---|");
    for (proxy, samples) in results {
        println!(
            "| {proxy:?} | {} | {:.1} + {:.1} | {} | {} | {} | {} |",
            shown(samples, 1, cpu),
            median(samples, |sample| sample.user_micros),
            median(samples, |sample| sample.system_micros),
            shown(samples, 0, |sample| sample.requests_per_second),
            shown(samples, 0, |sample| sample.p50_micros),
            shown(samples, 0, |sample| sample.p99_micros),
            shown(samples, 1, |sample| sample.peak_mebibytes),
        );
    }
    let ratio = |figure| {
        let medians = |wanted: &[Proxy]| {
            let chosen = results.iter().filter(|(proxy, _)| wanted.contains(proxy));
            chosen.map(|(_, samples)| median(samples, figure)).min_by(f64::total_cmp)
        };
        Some(medians(&[Proxy::Ringward])? / medians(&[Proxy::Nginx, Proxy::Haproxy])?)
    };
    if let (Some(cpu), Some(p99)) = (ratio(cpu), ratio(|sample| sample.p99_micros)) {
        println!("\nRingward against the better of nginx and HAProxy: CPU {cpu:.2} x, p99 {p99:.2} x.");
    }
}
