//! Measures Ringward beside nginx, HAProxy and Envoy. `tests/bench/proxy/run` sets it up.

mod case;
mod load;
mod proxies;
mod report;
mod server;
mod sidecar;

use std::net::TcpStream;
use std::path::Path;

use anyhow::{Result, ensure};
use case::Case;
use clap::Parser;
use proxies::Proxy;
use server::Server;

/// The proxy has one core to itself. The load and the members share the other.
const PROXY_CORE: &str = "0";
const LOAD_CORE: &str = "1";

const PROXY_PORT: u16 = 8000;
const FIRST_MEMBER_PORT: u16 = 10_000;

#[derive(Parser)]
struct Options {
    /// The cases to run; by default all
    #[arg(value_enum)]
    cases: Vec<Case>,
    /// The proxies to run; by default all
    #[arg(long = "proxy", value_enum)]
    proxies: Vec<Proxy>,
    #[arg(long, default_value_t = 5)]
    rounds: usize,
    /// The length of one measurement, after a second of warming up
    #[arg(long, default_value_t = 3)]
    seconds: u32,
    /// Measure memory and idle CPU with the ring from the API server that KUBECONFIG names
    #[arg(long)]
    sidecar: bool,
}

/// One proxy in one round.
struct Sample {
    user_micros: f64,
    system_micros: f64,
    requests_per_second: f64,
    p50_micros: f64,
    p99_micros: f64,
    peak_mebibytes: f64,
}

fn main() -> Result<()> {
    ensure!(std::env::var_os("RINGWARD_BENCH_BINARY").is_some(), "start this with tests/bench/proxy/run");
    let options = Options::parse();
    let folder = tempfile::tempdir()?;
    if options.sidecar {
        return sidecar::run(folder.path(), options.seconds);
    }
    let proxies = or_all(options.proxies);
    for case in or_all(options.cases) {
        let _members = proxies::start_members(folder.path(), case)?;
        let mut samples: Vec<_> = proxies.iter().map(|proxy| (*proxy, Vec::new())).collect();
        for round in 0..options.rounds {
            // Each round starts with another proxy, so that drift in the machine favours none.
            for turn in 0..proxies.len() {
                let (proxy, taken) = &mut samples[(round + turn) % proxies.len()];
                let server = proxy.start(folder.path(), case)?;
                taken.push(measure(&server, folder.path(), case, options.seconds)?);
            }
        }
        report::print(case, &samples);
    }
    Ok(())
}

fn or_all<T: clap::ValueEnum>(chosen: Vec<T>) -> Vec<T> {
    if chosen.is_empty() { T::value_variants().to_vec() } else { chosen }
}

fn measure(proxy: &Server, folder: &Path, case: Case, seconds: u32) -> Result<Sample> {
    let idle: Vec<TcpStream> =
        (0..case.idle_connections()).map(|_| load::used_connection()).collect::<Result<_>>()?;
    load::run(folder, case, 1)?;
    let before = proxy.cpu()?;
    let load = load::run(folder, case, seconds)?;
    let (user, system) = proxy.cpu()?.since(&before);
    ensure!(idle.iter().all(load::is_open), "the proxy closed idle connections");
    Ok(Sample {
        user_micros: user / load.requests,
        system_micros: system / load.requests,
        requests_per_second: load.requests / f64::from(seconds),
        p50_micros: load.p50_micros,
        p99_micros: load.p99_micros,
        peak_mebibytes: proxy.peak_mebibytes()?,
    })
}
