//! A member with the popular keys sheds load.

use std::io::Write;
use std::time::{Duration, Instant};

use super::pods::Pods;
use crate::output::{Stdout, percent};

const RING: &str = "{name: rooms, settings: {algorithm: slots, tableSize: 256},
                     rebalance: {everySeconds: 1, maxMovePercent: 5}, members: []}";
const MEMBERS: [&str; 3] = ["room-0", "room-1", "room-2"];
const KEYS: usize = 150;
/// How many times as often the first member's keys are asked for.
const POPULARITY: usize = 3;
const ROUND: Duration = Duration::from_secs(1);
const MOST_ROUNDS: usize = 20;
const COOL_ENOUGH: f64 = 1.1;

pub async fn show(out: &mut Stdout) -> anyhow::Result<()> {
    let hot = MEMBERS[0];
    writeln!(
        out,
        "\nA rebalanced ring: the keys of {hot} are {POPULARITY} times as popular. Who answers, each second:\n"
    )?;
    writeln!(out, "SECOND{}  BUSIEST TO MEAN", MEMBERS.map(|name| format!("{name:>9}")).concat())?;
    out.flush()?;
    let pods = Pods::start(RING, &MEMBERS).await?;
    let (mut client, mut keys) = (pods.client().await?, Vec::new());
    for key in (1..=KEYS).map(|number| format!("user-{number}")) {
        let times = if client.count(&key).await?.0 == hot { POPULARITY } else { 1 };
        keys.extend(std::iter::repeat_n(key, times));
    }
    for round in 1..=MOST_ROUNDS {
        let (began, mut answers) = (Instant::now(), [0; MEMBERS.len()]);
        while began.elapsed() < ROUND {
            for key in &keys {
                let (member, _) = client.count(key).await?;
                answers.iter_mut().zip(MEMBERS).for_each(|(count, name)| *count += u32::from(name == member));
            }
        }
        let shares = answers.map(|count| f64::from(count) / f64::from(answers.iter().sum::<u32>()));
        let busiest = shares.into_iter().fold(0.0, f64::max) * MEMBERS.len() as f64;
        let cells = shares.map(|share| format!("{:>9}", percent(share))).concat();
        writeln!(out, "{round:>6}{cells}{busiest:>17.2}")?;
        out.flush()?;
        if busiest <= COOL_ENOUGH {
            break;
        }
    }
    Ok(())
}
