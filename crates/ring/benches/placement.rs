//! The cost of a lookup, of a build and in memory, beside the `pingora-ketama` and `hashring` crates.
//!
//! Every ring has 160 points for each member, which is fixed in ketama, except `ring-256`, the default.

use std::hint::black_box;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, BenchmarkId, Criterion, SamplingMode};
use hashring::HashRing;
use jiff::Timestamp;
use pingora_ketama::{Bucket, Continuum};
use ringward_ring::limits::MAX_HISTORY_CHANGES;
use ringward_ring::{Document, Member, Ring, evolve, yaml};

const MEMBER_COUNTS: [u32; 4] = [10, 100, 1_000, 5_000];
const POINTS_PER_MEMBER: u32 = 160;
/// Enough distinct keys that the paths through a large ring do not all stay in the nearest cache.
const KEY_COUNT: usize = 1 << 16;
const SETTINGS: [(&str, &str); 5] = [
    ("ring-256", "{}"),
    ("ring-160", "{virtualNodes: 160}"),
    ("slots", "{algorithm: slots}"),
    ("maglev", "{algorithm: maglev}"),
    ("ketama", "{algorithm: ketama}"),
];

fn addresses(count: u32) -> impl Iterator<Item = SocketAddr> {
    (0..count).map(|number| (Ipv4Addr::from(0x0a00_0001 + number), 8080).into())
}

fn document(settings: &str, count: u32) -> Document {
    let member =
        |(number, address): (usize, SocketAddr)| Member::new(format!("cache-{number}"), address.to_string());
    let members = addresses(count).enumerate().map(member).collect();
    evolve(Document::new("cache", yaml::from_str(settings).unwrap(), members), None, Timestamp::UNIX_EPOCH)
        .unwrap()
}

fn pingora(count: u32) -> Continuum {
    Continuum::new(&addresses(count).map(|address| Bucket::new(address, 1)).collect::<Vec<_>>())
}

/// A node is a member's number and a point's number: the smallest that can name a member.
fn hashring(count: u32) -> HashRing<(u32, u32)> {
    let mut ring = HashRing::new();
    ring.batch_add(
        (0..count).flat_map(|member| (0..POINTS_PER_MEMBER).map(move |point| (member, point))).collect(),
    );
    ring
}

fn time_lookup<T>(
    group: &mut BenchmarkGroup<'_, WallTime>,
    name: &str,
    count: u32,
    find: impl Fn(&[u8]) -> T,
) {
    let keys: Vec<String> = (0..KEY_COUNT).map(|number| format!("user-{number}")).collect();
    let mut next = 0;
    group.bench_function(BenchmarkId::new(name, count), |bencher| {
        bencher.iter(|| {
            next = (next + 1) % KEY_COUNT;
            find(black_box(keys[next].as_bytes()))
        });
    });
}

fn lookups(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("lookup");
    for count in MEMBER_COUNTS {
        for (name, settings) in SETTINGS {
            let ring = Ring::new(document(settings, count)).unwrap();
            time_lookup(&mut group, name, count, |key| ring.owner(key));
        }
        let (pingora, hashring) = (pingora(count), hashring(count));
        time_lookup(&mut group, "pingora-ketama", count, |key| pingora.node(key));
        time_lookup(&mut group, "hashring", count, |key| hashring.get(&key).copied());
    }
}

fn preference_lists(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("three-replicas");
    for count in MEMBER_COUNTS {
        for algorithm in ["ring", "slots"] {
            let ring =
                Ring::new(document(&format!("{{algorithm: {algorithm}, replicas: 3}}"), count)).unwrap();
            time_lookup(&mut group, algorithm, count, |key| ring.preference_list(key));
        }
    }
}

/// Times a build, and prints the memory that its result holds.
fn time_build<T>(group: &mut BenchmarkGroup<'_, WallTime>, name: &str, count: u32, build: impl Fn() -> T) {
    let mut built = None;
    let held = allocation_counter::measure(|| built = Some(build())).bytes_current;
    drop(built);
    println!("memory/{name}/{count}: {} KiB", held / 1024);
    group.bench_function(BenchmarkId::new(name, count), |bencher| bencher.iter(&build));
}

fn builds(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("build");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for count in MEMBER_COUNTS {
        for (name, settings) in SETTINGS {
            let document = document(settings, count);
            time_build(&mut group, name, count, || Ring::new(document.clone()).unwrap());
        }
        time_build(&mut group, "pingora-ketama", count, || pingora(count));
        time_build(&mut group, "hashring", count, || hashring(count));
    }
}

/// What one join costs the operator (`evolve`) and each router (`load`), when the history is as full as it gets.
fn changes(criterion: &mut Criterion) {
    let now = Timestamp::UNIX_EPOCH;
    let mut group = criterion.benchmark_group("change");
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    for count in [100, 1_000, 5_000] {
        for algorithm in ["ring", "slots"] {
            let all = document(&format!("{{algorithm: {algorithm}}}"), count);
            let wanted =
                |count: usize| Document::new("cache", all.settings.clone(), all.members[..count].to_vec());
            let sizes = all.members.len() - 1 - MAX_HISTORY_CHANGES..all.members.len();
            let last = sizes.fold(None, |last, size| evolve(wanted(size), last.as_ref(), now).ok()).unwrap();
            let publish = || evolve(wanted(all.members.len()), Some(&last), now).unwrap().to_json();
            group.bench_function(BenchmarkId::new(format!("evolve-{algorithm}"), count), |b| b.iter(publish));

            let (json, serving) = (publish(), Ring::new(last.clone()).unwrap());
            let load = || Ring::build(Document::parse(&json).unwrap().document, Some(&serving), now).unwrap();
            group.bench_function(BenchmarkId::new(format!("load-{algorithm}"), count), |b| b.iter(load));
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .nresamples(10_000)
        .configure_from_args();
    lookups(&mut criterion);
    preference_lists(&mut criterion);
    builds(&mut criterion);
    changes(&mut criterion);
    criterion.final_summary();
}
