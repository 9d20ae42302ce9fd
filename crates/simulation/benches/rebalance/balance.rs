//! How even the load gets, with the default settings. Each run puts another prefix on the keys, so that they fall
//! into other slots.

use std::io::Write;

use anyhow::Context;
use ringward_ring::{Document, Rebalance, Settings};
use ringward_simulation::{Draws, Replay, ReplaySummary, Scenario};

const KEYS: u64 = 1_000_000;

fn heading() {
    println!("| Load | Members | Requests in a round | Fixed table | Balanced | Slots moved: mean, most |");
    println!("|---|--:|--:|---|---|---|");
}

pub fn generated_loads() -> anyhow::Result<()> {
    heading();
    // The last number is how many rounds pass before other keys are the hot ones.
    for (exponent, members, requests, rounds, shift) in [
        (0.8, 50, 1_000_000, 20, None),
        (0.8, 50, 50_000, 20, None),
        (1.0, 5, 5_000, 20, None),
        (0.7, 200, 1_000_000, 20, None),
        (1.0, 10, 100_000, 20, None),
        (1.0, 50, 100_000, 20, None),
        (0.8, 50, 100_000, 80, Some(20)),
        (0.8, 50, 100_000, 40, Some(5)),
        (0.8, 50, 100_000, 20, Some(1)),
        (0.0, 50, 100_000, 100, None),
        (0.0, 5, 500, 100, None),
    ] {
        let name = match (exponent > 0.0, shift) {
            (false, _) => "Even".to_owned(),
            (true, None) => format!("Zipf {exponent:.1}"),
            (true, Some(1)) => format!("Zipf {exponent:.1}, new hot keys in every round"),
            (true, Some(rounds)) => format!("Zipf {exponent:.1}, new hot keys every {rounds} rounds"),
        };
        row(&name, members, requests, rounds, 5, |seed| {
            let mut draws = Draws::new(KEYS, exponent, seed);
            move |request: usize, key: &mut Vec<u8>| {
                key.extend(
                    shift.map_or(0, |rounds: usize| (request / requests / rounds) as u64).to_be_bytes(),
                );
                key.extend(draws.draw().to_be_bytes());
            }
        })?;
    }
    Ok(())
}

pub fn key_list(path: &str) -> anyhow::Result<()> {
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read the keys in {path}"))?;
    let keys = Vec::from_iter(text.lines());
    anyhow::ensure!(keys.len() >= 100, "{path} has fewer than 100 keys");
    heading();
    for (members, rounds) in [(50, 20), (50, 100), (10, 20)] {
        row(&format!("The list, in {rounds} rounds"), members, keys.len() / rounds, rounds, 10, |_| {
            |request: usize, key: &mut Vec<u8>| key.extend(keys[request].as_bytes())
        })?;
    }
    Ok(())
}

/// `keys` gives, for a seed, what appends the key of each request.
fn row<Keys: FnMut(usize, &mut Vec<u8>)>(
    name: &str,
    members: usize,
    requests: usize,
    rounds: usize,
    runs: u64,
    keys: impl Fn(u64) -> Keys,
) -> anyhow::Result<()> {
    let ring =
        Document::new("", Settings::default(), Scenario::generated("member", members)?.members().to_vec());
    let mut summaries = Vec::new();
    for seed in 1..=runs {
        let (mut replay, mut append_key) = (Replay::new(&ring, Rebalance::default())?, keys(seed));
        let mut key = Vec::new();
        write!(key, "{seed}-")?;
        let prefix = key.len();
        let mut replayed = Vec::new();
        for round in 0..rounds {
            for request in round * requests..(round + 1) * requests {
                key.truncate(prefix);
                append_key(request, &mut key);
                replay.add(&key);
            }
            replayed.push(replay.end_round()?);
        }
        summaries.extend(ReplaySummary::of(&replayed));
    }
    let figures = |value: fn(&ReplaySummary) -> f64| {
        let values = summaries.iter().map(value);
        (
            values.clone().sum::<f64>() / runs as f64,
            values.clone().fold(f64::MAX, f64::min),
            values.fold(0.0, f64::max),
        )
    };
    let show = |(mean, least, most): (f64, f64, f64)| format!("{mean:.3} ({least:.2} to {most:.2})");
    println!(
        "| {name} | {members} | {requests} | {} | {} | {:.3}%, {:.2}% |",
        show(figures(|it| it.fixed)),
        show(figures(|it| it.balanced)),
        figures(|it| it.moved).0 * 100.0,
        figures(|it| it.most_moved).2 * 100.0,
    );
    Ok(())
}
