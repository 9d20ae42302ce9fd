//! `ringward show`.

use std::io::{self, Write};
use std::iter;

use ringward_ring::counting::in_counting_order;
use ringward_ring::{Member, OnMissingKey, Ring, Settings};
use serde_json::json;

use crate::input::{self, RING_GROUP, RingArgs};
use crate::output::Column::{Number, Text};
use crate::output::{self, Format, Stdout, Table, count, describe, percent, printable};

const EXAMPLES: &str = "\
Examples:
  ringward show --ring cache -n shop
  ringward show --ring-file ring.yaml -o json";

/// List a ring's members, with their state, weight and share of the keys
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new(RING_GROUP).required(true))]
pub struct Args {
    #[command(flatten)]
    ring: RingArgs,

    /// The output format
    #[arg(short, long, value_enum, default_value_t = Format::Text, value_name = "FORMAT")]
    output: Format,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let ring = args.ring.load()?;
    input::warn_of_unplaced_pins(&ring);
    let mut out = Stdout::new();
    match args.output {
        Format::Text => {
            write_summary(&mut out, &ring)?;
            if !ring.members().is_empty() {
                writeln!(out, "\n{}", member_table(&ring))?;
            }
        }
        Format::Json => output::write_json(&mut out, &as_json(&ring))?,
    }
    Ok(out.flush()?)
}

fn write_summary(out: &mut Stdout, ring: &Ring) -> io::Result<()> {
    let document = ring.document();
    let settings = &document.settings;
    let mut line = |label: &str, text: String| writeln!(out, "{label:<11}{}", printable(&text));

    let name = if document.name.is_empty() { String::new() } else { format!("{}, ", document.name) };
    line("Ring:", format!("{name}generation {}, digest {}", document.generation, ring.digest()))?;
    line("Algorithm:", describe::scheme(ring.layout().scheme()))?;
    if let Some(trial) = ring.trial_layout() {
        let scheme = describe::scheme(trial.scheme());
        line("Trial:", format!("{scheme}, routing {}% of keys", settings.trial_percent()))?;
    }
    for (label, text) in routing_lines(ring) {
        line(label, text)?;
    }
    if settings.replica_count() > 1 {
        line("Replicas:", settings.replica_count().to_string())?;
    }
    if !settings.pins.is_empty() {
        let pins = count(settings.pins.len() as u64, "key");
        match settings.pins.values().filter(|member| ring.index_of(member).is_none()).count() {
            0 => line("Pins:", pins)?,
            idle => line("Pins:", format!("{pins}, {idle} to a member that is not in the ring"))?,
        }
    }
    let ready = ring.members().iter().filter(|member| member.is_ready()).count();
    let balance = peak_to_mean(ring).map(|ratio| format!(", peak/mean {ratio:.3}")).unwrap_or_default();
    line("Members:", format!("{ready} of {} ready{balance}", ring.members().len()))
}

/// Nothing for a ring that takes its keys from the default header.
fn routing_lines(ring: &Ring) -> Vec<(&'static str, String)> {
    let routing = ring.routing();
    if routing.is_empty() && ring.document().settings.key_sources() == Settings::default().key_sources() {
        return Vec::new();
    }
    let member_header =
        routing.allow_member_header.then(|| "(none if X-Ring-Member names a member)".to_owned());
    let sources = describe::key_sources(ring).into_iter().chain(member_header);
    let mut lines: Vec<_> = iter::once("Key from:").chain(iter::repeat("")).zip(sources).collect();
    if !routing.trusted_proxies.is_empty() {
        lines.push(("Proxies:", routing.trusted_proxies.join(", ")));
    }
    lines.push(match (&routing.sessions, routing.on_missing_key()) {
        (Some(sessions), _) => ("No key:", format!("a session, in the {sessions}")),
        (None, OnMissingKey::Any) => ("No key:", "any member".into()),
        (None, _) => ("No key:", "refused".into()),
    });
    lines
}

fn member_table(ring: &Ring) -> Table {
    let has_zones = ring.members().iter().any(|member| member.zone.is_some());
    let shares = ring.shares();
    let trial = main_and_trial_shares(ring);

    let mut columns = vec![Text("MEMBER"), Text("ADDRESS")];
    columns.extend(has_zones.then_some(Text("ZONE")));
    columns.extend([Text("STATE"), Number("WEIGHT"), Number("SHARE")]);
    columns.extend(trial.iter().flat_map(|_| [Number("MAIN"), Number("TRIAL")]));
    let mut table = Table::new(&columns);

    for (index, member) in in_counting_order(ring.members()) {
        let state = if member.is_ready() { "ready" } else { "unavailable" };
        let mut cells = vec![member.name.clone(), member.address.clone()];
        cells.extend(has_zones.then(|| member.zone.clone().unwrap_or_else(|| "-".to_owned())));
        cells.extend([state.to_owned(), member.weight.to_string(), percent(shares[index])]);
        cells.extend(trial.iter().flatten().map(|shares| percent(shares[index])));
        if member.is_ready() { table.row(cells) } else { table.marked_row(cells) }
    }
    table
}

fn as_json(ring: &Ring) -> serde_json::Value {
    let shares = ring.shares();
    let trial = main_and_trial_shares(ring);
    let member = |(index, member): (usize, &Member)| {
        let Member { name, address, zone, state, weight, .. } = member;
        let mut fields = json!({
            "name": name, "address": address, "zone": zone, "state": state, "weight": weight,
            "share": shares[index],
        });
        if let Some([main, trial]) = &trial {
            fields["mainShare"] = main[index].into();
            fields["trialShare"] = trial[index].into();
        }
        fields
    };
    let document = ring.document();
    json!({
        "name": document.name,
        "generation": document.generation,
        "digest": ring.digest().to_string(),
        "settings": document.settings.written_out(),
        "routing": ring.routing(),
        "peakToMean": peak_to_mean(ring),
        "members": in_counting_order(ring.members()).into_iter().map(member).collect::<Vec<_>>(),
    })
}

/// The shares if the trial routed no key, and if it routed all.
fn main_and_trial_shares(ring: &Ring) -> Option<[Vec<f64>; 2]> {
    ring.trial_layout().map(|trial| [ring.layout().shares(), trial.shares()])
}

/// The largest ratio of a member's share to what its weight asks for.
fn peak_to_mean(ring: &Ring) -> Option<f64> {
    let total_weight: f64 = ring.members().iter().map(|member| f64::from(member.weight)).sum();
    let owning = ring.members().iter().zip(ring.shares()).filter(|(member, _)| member.weight > 0);
    owning.map(|(member, share)| share * total_weight / f64::from(member.weight)).reduce(f64::max)
}
