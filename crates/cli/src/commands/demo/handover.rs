//! Counters that live in memory move to a new pod, and lose nothing.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::ensure;
use futures_util::future::try_join_all;
use ringward_sample::Event;

use super::pods::Pods;
use crate::output::{Stdout, count};

const RING: &str = "{name: counters, settings: {algorithm: slots, onUnavailable: wait},
                     exclusive: {releasePath: /release}, members: []}";
const JOINER: &str = "counter-2";
const KEYS: usize = 60;
const CLIENTS: usize = 4;

pub async fn show(out: &mut Stdout) -> anyhow::Result<()> {
    writeln!(
        out,
        "\nAn exclusive ring: {KEYS} counters live in two pods' memory, and clients keep adding to them.\n"
    )?;
    out.flush()?;
    let mut pods = Pods::start(RING, &["counter-0", "counter-1"]).await?;
    pods.add(JOINER).await?;
    let keys: Vec<_> = (1..=KEYS).map(|number| format!("room-{number}")).collect();
    let mut added = add_until(&pods, &keys, &AtomicBool::new(true)).await?;

    let (before, is_over) = (pods.store.events().len(), AtomicBool::new(false));
    let join = async {
        pods.join_last();
        let marked = pods.ring().handover.marked().map_or(0, |slots| slots.len());
        let settled = pods.settle().await;
        is_over.store(true, Relaxed);
        settled.map(|()| marked)
    };
    let clients = try_join_all((0..CLIENTS).map(|_| add_until(&pods, &keys, &is_over)));
    let (counts, marked) = tokio::try_join!(clients, join)?;
    added += counts.iter().sum::<u64>();

    let (mut client, mut total) = (pods.client().await?, 0);
    for key in &keys {
        (added, total) = (added + 1, total + client.count(key).await?.1);
    }
    let events = pods.store.events().split_off(before);
    writeln!(
        out,
        "  {JOINER} joins and gets {}. Its sidecar holds their requests.",
        count(marked as u64, "slot")
    )?;
    let mut loaded = 0;
    for event in events {
        match event {
            Event::Released { member, keys } => {
                let saved = count(keys as u64, "counter");
                writeln!(
                    out,
                    "  {member} finishes its requests for them, and saves {saved} in the release call."
                )?;
            }
            Event::Loaded { member } => loaded += u64::from(member == JOINER),
        }
    }
    writeln!(out, "  {JOINER} loads {}, and answers the requests that waited.\n", count(loaded, "counter"))?;
    ensure!(total == added, "the counters add up to {total}, and not to {added}");
    Ok(writeln!(out, "None of {} failed, and the counters add up to exactly that.", count(added, "request"))?)
}

/// Goes through the keys at least once. Gives the number of requests.
async fn add_until(pods: &Pods, keys: &[String], is_over: &AtomicBool) -> anyhow::Result<u64> {
    let (mut client, mut added) = (pods.client().await?, 0);
    while added == 0 || !is_over.load(Relaxed) {
        for key in keys {
            client.count(key).await?;
            added += 1;
        }
    }
    Ok(added)
}
