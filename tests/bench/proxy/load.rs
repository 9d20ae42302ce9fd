//! The load: wrk, or h2load for HTTP/2. A run with any failed request is an error, not a result.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::case::{Case, KEYS};
use crate::layout::LOAD_CORE;
use crate::server::Server;

/// One proxy in one round.
pub struct Sample {
    pub user_micros: f64,
    pub system_micros: f64,
    pub requests_per_second: f64,
    pub p50_micros: f64,
    pub p99_micros: f64,
    pub peak_mebibytes: f64,
}

struct Load {
    requests: f64,
    p50_micros: f64,
    p99_micros: f64,
}

/// Warms each server up, and gives its samples. All keep running and take short turns, so that drift in the machine
/// hits them alike.
pub fn take_turns(
    servers: &[&Server],
    folder: &Path,
    case: Case,
    rounds: u16,
    seconds: u32,
) -> Result<Vec<Vec<Sample>>> {
    servers.iter().try_for_each(|server| measure(server, folder, case, 1).map(drop))?;
    let mut samples: Vec<_> = servers.iter().map(|_| Vec::new()).collect();
    for round in 0..usize::from(rounds) {
        for turn in (0..servers.len()).map(|turn| (round + turn) % servers.len()) {
            samples[turn].push(measure(servers[turn], folder, case, seconds)?);
        }
    }
    Ok(samples)
}

/// One round of load on `proxy`, with the CPU that it took.
pub fn measure(proxy: &Server, folder: &Path, case: Case, seconds: u32) -> Result<Sample> {
    let before = proxy.cpu()?;
    let load = match case {
        Case::Http2 => h2load(folder, proxy.port, seconds)?,
        _ => wrk(folder, proxy.port, case, seconds)?,
    };
    let (user, system) = proxy.cpu()?.since(&before);
    Ok(Sample {
        user_micros: user / load.requests,
        system_micros: system / load.requests,
        requests_per_second: load.requests / f64::from(seconds),
        p50_micros: load.p50_micros,
        p99_micros: load.p99_micros,
        peak_mebibytes: proxy.peak_mebibytes()?,
    })
}

fn wrk(folder: &Path, port: u16, case: Case, seconds: u32) -> Result<Load> {
    let close = if case == Case::NewConnections { ", Connection = 'close'" } else { "" };
    let fill = match case.job() {
        Some(job) => {
            fs::write(
                folder.join("requests"),
                job.requests(KEYS).map(|request| request + "\0").collect::<String>(),
            )?;
            "for request in io.open('requests'):read('*a'):gmatch('(%Z+)') do requests[#requests + 1] = request end".to_owned()
        }
        None => format!(
            "for key = 1, {KEYS} do requests[key] = wrk.format('GET', '/', {{['X-Ring-Key'] = 'user-' .. key{close}}}) end"
        ),
    };
    let script = format!(
        "local requests, turn = {{}}, 0
        function init() {fill} end
        function request() turn = turn % #requests + 1 return requests[turn] end
        function done(summary, latency)
            local e = summary.errors
            print('result', summary.requests, e.connect + e.read + e.write + e.status + e.timeout, summary.bytes,
                latency:percentile(50), latency:percentile(99))
        end"
    );
    fs::write(folder.join("load.lua"), script)?;
    let connections = case.connections();
    let output = generate(
        folder,
        &format!("wrk -t1 -c{connections} -d{seconds}s -s load.lua http://127.0.0.1:{port}/"),
    )?;
    let numbers =
        output.split_once("result").context("wrk gave no result")?.1.split_whitespace().map(str::parse);
    let [requests, failed, bytes, p50_micros, p99_micros] = numbers.collect::<Result<Vec<f64>, _>>()?[..]
    else {
        anyhow::bail!("cannot read wrk's result:\n{output}");
    };
    ensure!(
        requests > 0.0 && failed == 0.0 && bytes > requests * case.body_bytes() as f64,
        "requests failed:\n{output}"
    );
    Ok(Load { requests, p50_micros, p99_micros })
}

fn h2load(folder: &Path, port: u16, seconds: u32) -> Result<Load> {
    let targets: String =
        (1..=KEYS).map(|key| format!("http://127.0.0.1:{port}/?key=user-{key}\n")).collect();
    fs::write(folder.join("targets"), targets)?;
    fs::write(folder.join("requests.log"), "")?;
    let output = generate(folder, &format!("h2load -c8 -m8 -D{seconds} -i targets --log-file requests.log"))?;
    let mut latencies = Vec::new();
    for line in fs::read_to_string(folder.join("requests.log"))?.lines() {
        let [_, "200", micros] = line.split('\t').collect::<Vec<_>>()[..] else {
            anyhow::bail!("a request failed: {line}")
        };
        latencies.push(micros.parse::<u32>()?);
    }
    ensure!(!latencies.is_empty() && output.contains(" 0 failed, 0 errored"), "requests failed:\n{output}");
    latencies.sort_unstable();
    let percentile = |percent: usize| f64::from(latencies[latencies.len() * percent / 100]);
    Ok(Load { requests: latencies.len() as f64, p50_micros: percentile(50), p99_micros: percentile(99) })
}

fn generate(folder: &Path, line: &str) -> Result<String> {
    let output = Command::new("taskset")
        .args(["--cpu-list", LOAD_CORE])
        .args(line.split(' '))
        .current_dir(folder)
        .output()?;
    ensure!(output.status.success(), "{line} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?)
}
