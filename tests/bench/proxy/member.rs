//! What `exclusive` and `rebalance` add to a request at its owner's sidecar.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use ringward_playground::{Playground, Pod};
use ringward_ring::FullDocument;
use ringward_test_support::{eventually, kubeconfig};

use crate::case::Case;
use crate::layout::{FIRST_MEMBER_PORT, FIRST_PROXY_PORT, PROXY_CORE};
use crate::report::{CPU, median, ratio};
use crate::server::Server;
use crate::{load, proxies};

/// Each row, and its ring's sections. The second shows how far two sidecars differ by chance.
const RINGS: [(&str, &str); 5] = [
    ("Neither", ""),
    ("Neither, again", ""),
    ("`exclusive`, with `releasePath`", "exclusive: {releasePath: /ring/release},"),
    ("`rebalance` by requests", "rebalance: {},"),
    ("`rebalance` by time", "rebalance: {by: time},"),
];

pub fn run(folder: &Path, rounds: u16, seconds: u32) -> Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let _app = proxies::start_members(folder, Case::Main)?;
    let mut pods = Vec::new();
    for (port, (_, sections)) in (FIRST_PROXY_PORT..).zip(RINGS) {
        pods.push(runtime.block_on(start_pod(folder, port, sections))?);
    }
    let sidecars: Vec<_> = pods.iter().map(|(sidecar, ..)| sidecar).collect();
    let samples = load::take_turns(&sidecars, folder, Case::Main, rounds, seconds)?;
    for ((_, playground, pod), (title, sections)) in pods.iter().zip(RINGS) {
        let is_in_use = playground.load_report(pod).is_some() || !sections.contains("rebalance");
        ensure!(is_in_use, "{title} has reported no load; give more --rounds");
    }
    println!("| The ring has | CPU µs/request | Ratio to the first row |\n|---|--:|---|");
    for ((title, _), own) in RINGS.iter().zip(&samples) {
        println!("| {title} | {:.1} | {} |", median(own, CPU), ratio(own, &samples[0], CPU));
    }
    Ok(())
}

/// The only member of its ring, so that it owns every key.
async fn start_pod(folder: &Path, port: u16, sections: &str) -> Result<(Server, Playground, Pod)> {
    let ring = format!(
        "{{name: bench, {sections} settings: {{algorithm: slots, onUnavailable: wait}}, members: []}}"
    );
    let mut playground = Playground::start(FullDocument::parse_draft(&ring)?.document)?;
    let pod = playground.add_pod("own").await?;
    playground.set_ready(&pod, ([127, 0, 0, 1], port).into());
    std::fs::write(folder.join(format!("{port}.kubeconfig")), kubeconfig(pod.api_server))?;
    let binary = std::env::var("RINGWARD_BENCH_BINARY").context("set RINGWARD_BENCH_BINARY")?;
    let flags = format!(
        "router --threads=1 --admin=127.0.0.1:0 --listen=127.0.0.1:{port} --ring=bench --member=own --pod-uid={} \
         --app=127.0.0.1:{FIRST_MEMBER_PORT}",
        pod.uid
    );
    let setting = format!("KUBECONFIG={port}.kubeconfig");
    let words: Vec<_> = ["env", &setting, &binary].into_iter().chain(flags.split(' ')).collect();
    let sidecar = Server::start(folder, PROXY_CORE, &words, port)?;
    let has_ring = async || sidecar.log().is_ok_and(|log| log.contains("serving a new ring"));
    eventually("the sidecar to have its ring", has_ring).await;
    Ok((sidecar, playground, pod))
}
