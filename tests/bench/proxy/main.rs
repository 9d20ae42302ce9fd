//! Measures Ringward beside nginx, HAProxy and Envoy. `tests/bench/proxy/run` sets it up.

mod case;
mod held;
mod layout;
mod load;
mod member;
mod memory;
mod proxies;
mod report;
mod routing;
mod server;
mod sidecar;

use std::path::Path;

use anyhow::{Result, ensure};
use case::Case;
use clap::{Parser, ValueEnum};
use proxies::Proxy;

#[derive(Parser)]
struct Options {
    /// The cases to run; by default all
    #[arg(value_enum)]
    cases: Vec<Case>,
    /// The proxies to run; by default all but the baseline
    #[arg(long = "proxy", value_enum)]
    proxies: Vec<Proxy>,
    #[arg(long, default_value_t = 25, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The length of one proxy's turn in a round
    #[arg(long, default_value_t = 1)]
    seconds: u32,
    /// Measure the memory of open connections, and of the largest ring
    #[arg(long)]
    memory: bool,
    /// Measure memory and idle CPU with the ring from the API server that KUBECONFIG names
    #[arg(long)]
    sidecar: bool,
    /// Measure what `exclusive` and `rebalance` cost a member's sidecar
    #[arg(long)]
    member: bool,
}

fn main() -> Result<()> {
    ensure!(std::env::var_os("RINGWARD_BENCH_BINARY").is_some(), "start this with tests/bench/proxy/run");
    let options = Options::parse();
    let folder = tempfile::tempdir()?;
    let proxies = if options.proxies.is_empty() { &Proxy::USUAL[..] } else { &options.proxies };
    if options.sidecar {
        return sidecar::run(folder.path());
    }
    if options.member {
        return member::run(folder.path(), options.rounds, options.seconds);
    }
    if options.memory {
        return memory::run(folder.path(), proxies);
    }
    let cases = if options.cases.is_empty() { Case::value_variants() } else { &options.cases };
    cases.iter().try_for_each(|case| compare(folder.path(), *case, proxies, &options))
}

fn compare(folder: &Path, case: Case, proxies: &[Proxy], options: &Options) -> Result<()> {
    let takes_part = |proxy: &Proxy| case.job().is_none() || !matches!(proxy, Proxy::Nginx | Proxy::Envoy);
    let proxies: Vec<_> = proxies.iter().copied().filter(takes_part).collect();
    let _members = proxies::start_members(folder, case)?;
    let servers = proxies.iter().map(|proxy| proxy.start(folder, case)).collect::<Result<Vec<_>>>()?;
    for server in &servers {
        case.job().map_or(Ok(()), |job| job.check(server.port))?;
    }
    let servers: Vec<_> = servers.iter().collect();
    let samples = load::take_turns(&servers, folder, case, options.rounds, options.seconds)?;
    report::print(case, &proxies.into_iter().zip(samples).collect::<Vec<_>>());
    Ok(())
}
