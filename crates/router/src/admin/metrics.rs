//! `/metrics`, read from the counters of the rings that are served now.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use jiff::Timestamp;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::proxy::{Count, ErrorCounts, LATENCY_BOUNDS, Member, MemberStats, ServedRing, Shared, Table};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const STATUS_CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

type Labels<'a> = Vec<(&'static str, &'a str)>;

pub fn render(shared: &Arc<Shared>) -> String {
    let rings = shared.rings.iter().map(|ring| Served {
        name: ring.slot.name(),
        table: ring.table(),
        served: ring.clone(),
    });
    let mut registry = Registry::default();
    registry.register_collector(Box::new(Snapshot { shared: shared.clone(), rings: rings.collect() }));
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
    text
}

struct Snapshot {
    shared: Arc<Shared>,
    rings: Vec<Served>,
}

struct Served {
    name: String,
    served: Arc<ServedRing>,
    table: Option<Arc<Table>>,
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Snapshot")
    }
}

impl Collector for Snapshot {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let mut out = Output(encoder);
        self.requests(&mut out)?;
        self.key_sources(&mut out)?;
        self.trials(&mut out)?;
        self.rings(&mut out)?;
        self.handovers(&mut out)?;
        self.process(&mut out)
    }
}

impl Snapshot {
    fn tables(&self) -> impl Iterator<Item = (Labels<'_>, &Table)> {
        self.rings.iter().filter_map(|ring| Some((vec![("ring", &*ring.name)], ring.table.as_deref()?)))
    }

    fn members(&self) -> impl Iterator<Item = (Labels<'_>, &Member)> {
        self.tables().flat_map(|(labels, table)| members_of(labels, table))
    }

    /// A member's series appear with its first request, so that a large ring stays cheap to scrape.
    fn used_members(&self) -> impl Iterator<Item = (Labels<'_>, &MemberStats)> {
        let all = self.members().map(|(labels, member)| (labels, &*member.stats));
        all.filter(|(_, stats)| {
            stats.requests()
                + stats.open_requests()
                + stats.failovers.get()
                + stats.retries.get()
                + stats.ejections.get()
                > 0
        })
    }

    fn requests(&self, out: &mut Output) -> fmt::Result {
        let responses = self.used_members().flat_map(|(labels, stats)| {
            let classes = STATUS_CLASSES.into_iter().zip(stats.responses.iter().map(Count::get));
            classes
                .filter(|(_, count)| *count > 0)
                .map(move |(class, count)| (with(&labels, "code", class), count))
        });
        out.counters("requests", "Requests that a member answered, by status class", responses)?;
        out.latencies(self.used_members())?;
        let in_flight = self.used_members().map(|(labels, stats)| (labels, stats.open_requests() as f64));
        out.gauges("requests_in_flight", "Requests whose response has not ended", in_flight)?;

        let of_router = errors(vec![("ring", ""), ("member", "")], &self.shared.stats.errors);
        let of_rings = self
            .rings
            .iter()
            .flat_map(|ring| errors(vec![("ring", &ring.name), ("member", "")], &ring.served.stats.errors));
        let of_members = self.members().flat_map(|(labels, member)| errors(labels, &member.stats.errors));
        out.counters(
            "errors",
            "The router's own error answers and cut responses",
            of_router.chain(of_rings).chain(of_members),
        )?;

        let ever_ejected = self.members().filter(|(_, member)| member.stats.ejections.get() > 0);
        let ejected = ever_ejected.map(|(labels, member)| (labels, f64::from(member.is_ejected())));
        out.gauges("member_ejected", "Whether this member is ejected now", ejected)?;

        type Counter = fn(&MemberStats) -> &Count;
        let counters: [(&str, &str, Counter); 5] = [
            ("failovers", "Requests that another member answered because this one was unavailable", |s| {
                &s.failovers
            }),
            ("spills", "Requests that another member answered because this one was at its load bound", |s| {
                &s.spills
            }),
            ("retries", "Requests sent again after a connection to this member broke", |s| &s.retries),
            ("ejections", "Times that this member was ejected for failing again and again", |s| &s.ejections),
            ("streams_moved", "Streams to this member that were ended because their key moved", |s| {
                &s.streams_moved
            }),
        ];
        counters.into_iter().try_for_each(|(name, help, counter)| {
            out.counters(
                name,
                help,
                self.used_members().map(|(labels, stats)| (labels, counter(stats).get())),
            )
        })
    }

    fn key_sources(&self, out: &mut Output) -> fmt::Result {
        let counts = self.tables().flat_map(|(labels, table)| {
            table.rules.counts().map(move |(source, count)| (with(&labels, "source", source), count))
        });
        out.counters("key_source_requests", "Requests by the source that gave their key, or none", counts)
    }

    fn trials(&self, out: &mut Output) -> fmt::Result {
        let on_trial = || self.tables().filter(|(_, table)| table.ring().trial_layout().is_some());
        let loads =
            on_trial().flat_map(|(labels, table)| members_of(labels, table)).flat_map(|(labels, member)| {
                let placements = ["main", "trial"].into_iter().zip(&member.stats.trial);
                placements.map(move |(placement, count)| (with(&labels, "placement", placement), count.get()))
            });
        out.counters("trial_requests", "Requests that this member would get under each placement", loads)?;
        let rings = self
            .rings
            .iter()
            .filter(|ring| ring.table.as_ref().is_some_and(|table| table.ring().trial_layout().is_some()));
        let moved = rings.map(|ring| (vec![("ring", &*ring.name)], ring.served.stats.trial_moved.get()));
        out.counters("trial_moved_requests", "Requests whose owner differs between the two placements", moved)
    }

    fn rings(&self, out: &mut Output) -> fmt::Result {
        type Gauge = fn(&Table) -> f64;
        let gauges: [(&str, &str, Gauge); 3] = [
            ("ring_generation", "The generation of the ring in use", |table| {
                table.ring().document().generation as f64
            }),
            ("ring_digest", "The digest of the ring in use, as a number", |table| {
                table.ring().digest().0.into()
            }),
            ("ring_age_seconds", "Time since the ring in use was loaded", |table| {
                Timestamp::now().duration_since(table.loaded.at).as_secs_f64()
            }),
        ];
        for (name, help, gauge) in gauges {
            out.gauges(name, help, self.tables().map(|(labels, table)| (labels, gauge(table))))?;
        }
        let states = self.tables().flat_map(|(labels, table)| {
            [("ready", true), ("unavailable", false)].map(|(state, ready)| {
                (
                    with(&labels, "state", state),
                    table.members.iter().filter(|member| member.ready == ready).count() as f64,
                )
            })
        });
        out.gauges("ring_members", "Members of the ring in use", states)?;
        let slots = || self.rings.iter().map(|ring| (vec![("ring", &*ring.name)], &ring.served.slot));
        let rejected = slots().map(|(labels, slot)| (labels, slot.rejected.load(Relaxed)));
        out.counters("ring_rejected", "Ring documents that were refused", rejected)?;
        let up = slots().map(|(labels, slot)| (labels, f64::from(slot.is_followed.load(Relaxed))));
        out.gauges("ring_source_up", "Whether the ring's file or ConfigMap is being followed", up)
    }

    fn handovers(&self, out: &mut Output) -> fmt::Result {
        let (Some(gate), Some(own)) = (&self.shared.gate, self.rings.first()) else { return Ok(()) };
        let (labels, stats) = (vec![("ring", &*own.name)], &gate.stats);
        for (name, help, histogram) in [
            (
                "handover_pause_seconds",
                "Time that requests were held until this pod had their slot",
                &stats.pauses,
            ),
            (
                "release_seconds",
                "Time from learning that slots must be released to having done so",
                &stats.releases,
            ),
        ] {
            let name = format!("ringward_{name}");
            let mut family = out.0.encode_descriptor(&name, help, None, MetricType::Histogram)?;
            histogram.encode(family.encode_family(&labels)?)?;
        }
        let calls = [("ok", &stats.calls_ok), ("failed", &stats.calls_failed)];
        let calls = calls.map(|(result, count)| (with(&labels, "result", result), count.get()));
        out.counters("release_calls", "Calls to the app's releasePath", calls)?;
        let cut = [(labels.clone(), stats.cut_requests.get())];
        out.counters(
            "cut_requests",
            "Requests that were cut off because this pod had to give up their slot",
            cut,
        )?;
        let age = [(labels.clone(), gate.releasing_for().as_secs_f64())];
        out.gauges("releasing_seconds", "The age of the oldest release that is not over, or 0", age)?;
        let app = own.table.as_ref().and_then(|table| table.own.as_ref());
        let bad = [(labels.clone(), app.map_or(0, |app| app.stats.bad_costs.get()))];
        out.counters(
            "bad_costs",
            "Responses of the app whose X-Ring-Cost is missing or cannot be read",
            bad,
        )?;
        let bytes = [(labels, gate.remembered_bytes() as f64)];
        out.gauges("remembered_key_bytes", "Memory that holds keys for the release call", bytes)
    }

    fn process(&self, out: &mut Output) -> fmt::Result {
        let shared = &self.shared;
        let open = shared.stats.open_connections();
        out.gauges("connections", "Open connections from callers", [(vec![], open as f64)])?;
        let refused = shared.stats.connections_refused.get();
        out.counters("connections_refused", "Connections past the limit", [(vec![], refused)])?;
        let waiting = shared.stats.waiting.get() as f64;
        out.gauges(
            "requests_waiting",
            "Requests held for an unavailable owner or a moving slot",
            [(vec![], waiting)],
        )?;
        let read = shared.stats.key_body_bytes.get() as f64;
        out.gauges(
            "key_body_bytes",
            "Memory that holds bodies while their keys are looked for",
            [(vec![], read)],
        )?;
        let kept = shared.stats.replay_bytes.get() as f64;
        out.gauges(
            "replay_bytes",
            "Memory that keeps large bodies so that they can be sent again",
            [(vec![], kept)],
        )
    }
}

fn members_of<'a>(labels: Labels<'a>, table: &'a Table) -> impl Iterator<Item = (Labels<'a>, &'a Member)> {
    table.members.iter().map(move |member| (with(&labels, "member", &member.name), &**member))
}

fn errors<'a>(labels: Labels<'a>, counts: &'a ErrorCounts) -> impl Iterator<Item = (Labels<'a>, u64)> {
    counts
        .iter()
        .filter(|(_, count)| *count > 0)
        .map(move |(code, count)| (with(&labels, "error", code.name()), count))
}

fn with<'a>(labels: &Labels<'a>, name: &'static str, value: &'a str) -> Labels<'a> {
    [&labels[..], &[(name, value)]].concat()
}

struct Output<'a>(DescriptorEncoder<'a>);

impl Output<'_> {
    fn counters<'a>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels<'a>, u64)>,
    ) -> fmt::Result {
        let name = format!("ringward_{name}");
        let mut family = self.0.encode_descriptor(&name, help, None, MetricType::Counter)?;
        series.into_iter().try_for_each(|(labels, count)| match labels.is_empty() {
            true => family.encode_counter::<NoLabelSet, _, u64>(&count, None),
            false => family.encode_family(&labels)?.encode_counter::<NoLabelSet, _, u64>(&count, None),
        })
    }

    fn gauges<'a>(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (Labels<'a>, f64)>,
    ) -> fmt::Result {
        let name = format!("ringward_{name}");
        let mut family = self.0.encode_descriptor(&name, help, None, MetricType::Gauge)?;
        series.into_iter().try_for_each(|(labels, value)| {
            let is_whole = value.fract() == 0.0;
            let encode = |series: &mut prometheus_client::encoding::MetricEncoder| match is_whole {
                true => series.encode_gauge(&(value as i64)),
                false => series.encode_gauge(&value),
            };
            if labels.is_empty() { encode(&mut family) } else { encode(&mut family.encode_family(&labels)?) }
        })
    }

    fn latencies<'a>(&mut self, members: impl Iterator<Item = (Labels<'a>, &'a MemberStats)>) -> fmt::Result {
        let (name, help) =
            ("ringward_request_duration_seconds", "Time from a request's head to its response's head");
        let mut family = self.0.encode_descriptor(name, help, None, MetricType::Histogram)?;
        for (labels, stats) in members {
            let bounds = LATENCY_BOUNDS.iter().map(|micros| *micros as f64 / 1e6).chain([f64::INFINITY]);
            let buckets: Vec<_> = bounds.zip(stats.latency.iter().map(Count::get)).collect();
            let (sum, count) =
                (stats.latency_micros.get() as f64 / 1e6, buckets.iter().map(|(_, count)| count).sum());
            family.encode_family(&labels)?.encode_histogram::<NoLabelSet>(sum, count, &buckets, None)?;
        }
        Ok(())
    }
}
