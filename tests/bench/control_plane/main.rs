//! How long a change of endpoints takes to reach a router, and what it costs the operator and the API
//! server. `run`, beside this file, starts a cluster and calls it.

mod cluster;
mod floor;
mod pause;
mod process;
mod report;
mod scenario;

use std::time::Duration;

use anyhow::{Result, ensure};

use crate::cluster::Cluster;
use crate::report::Report;
use crate::scenario::Setup;

/// Outlasts one renewal of the operator's watches.
const QUIET_SPELL: Duration = Duration::from_secs(20);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    ensure!(
        std::env::var_os("IN_TEST_CLUSTER").is_some(),
        "this fills a cluster with objects, so it runs only through tests/bench/control_plane/run"
    );
    let has_option = |option| std::env::args().any(|argument| argument == option);
    let shrink = if has_option("--small") { 10 } else { 1 };
    let cluster = Cluster::prepare().await?;
    if has_option("--exclusive") {
        report::print_pauses(&pause::measure(&cluster, 100 / shrink).await?);
        return Ok(());
    }
    let mut report = Report::new();

    // Each shape stays in the cluster afterwards, so the larger ones come last.
    let small = cluster.populate(1, 100 / shrink).await?;
    for (routers, changes) in [(1, 300), (100 / shrink, 30)] {
        let setup = Setup::start(&small, "ring", routers).await?;
        report.changes(&setup, setup.change_one_by_one(changes / shrink).await?);
        setup.remove().await?;
    }
    let setup = Setup::start(&small, "ring", 1).await?;
    report.burst(setup.burst().await?);
    setup.remove().await?;

    let medium = cluster.populate(1, 1_000 / shrink).await?;
    let setup = Setup::start(&medium, "ring", 1).await?;
    report.changes(&setup, setup.change_one_by_one(50 / shrink).await?);
    report.burst(setup.burst().await?);
    setup.remove().await?;

    let large = cluster.populate(1, 5_000 / shrink).await?;
    for algorithm in ["ring", "slots"] {
        let setup = Setup::start(&large, algorithm, 1).await?;
        report.changes(&setup, setup.change_one_by_one(20 / shrink).await?);
        setup.remove().await?;
    }

    for rings in [100, 1_000] {
        let many = cluster.populate(rings / shrink, 10).await?;
        let setup = Setup::start(&many, "ring", 1).await?;
        report.changes(&setup, setup.change_one_by_one(50 / shrink).await?);
        if rings == 1_000 {
            report.quiet(&setup, setup.stay_quiet(QUIET_SPELL / shrink as u32).await?);
        }
    }
    report.print();
    Ok(())
}
