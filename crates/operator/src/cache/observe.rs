//! From the cached Service, slices and pods to the planner's input.

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use ringward_ring::{Member, Protocol};

use super::namespace::Namespace;
use super::trim::{Port, Service, Slice};
use crate::hashring::ServiceRef;
use crate::planner::{Endpoint, Observed, Workload};
use crate::problem::Problem;
use crate::reconcile::{Observation, SliceLag};

/// Kubernetes writes a new Service's slices one by one. This covers that, and a creation time that is
/// rounded down to the second.
const FILLING_TIME: SignedDuration = SignedDuration::from_secs(5);

/// Also subscribes `ring` to everything that the answer depends on.
pub(crate) fn observe(
    namespace: &mut Namespace,
    ring: &str,
    wanted: &ServiceRef,
    members: &[Member],
    now: Timestamp,
) -> Result<Observation, Problem> {
    namespace.service_users.set(ring, [wanted.name.as_str()]);
    let service = namespace.services.get(&wanted.name).filter(|service| !service.deleting);
    let service = service.ok_or_else(|| Problem::ServiceNotFound(wanted.name.clone()))?.clone();
    let port = choose_port(wanted, &service)?;
    let slices = slices_in_one_family(namespace, &wanted.name, &service);
    if slices.is_empty() && service.has_selector() {
        return Err(Problem::EndpointsPending(wanted.name.clone()));
    }

    let lag = slice_lag(&wanted.name, &service, port, &slices);
    let target_ports = slices.iter().flat_map(|(_, slice)| &slice.ports).map(|port| port.number).collect();
    let (mut observed, mut warnings) = (Observed::default(), Vec::new());
    for (name, slice) in slices.into_iter().filter(|(_, slice)| !slice.entries.is_empty()) {
        // A named target port can have another number in each slice.
        if let Some(target) = slice.ports.iter().find(|target| target.name == port.name) {
            observed.endpoints.extend(endpoints_of(slice, port, target));
        } else if let Some(target) =
            port.target_name.as_ref().filter(|_| service.has_selector() && lag.is_none())
        {
            observed.excluded.extend(slice.entries.iter().filter_map(|entry| entry.pod.clone()));
            warnings.push(format!(
                "EndpointSlice {name} is left out: its pods have no container port named {target}, which is \
                 the Service's targetPort"
            ));
        } else {
            warnings.push(format!(
                "EndpointSlice {name} is left out: it has no TCP port named {:?}, as the Service's is",
                port.name
            ));
        }
    }
    let created = service.created.filter(|_| service.has_selector());
    let filled_at = created.and_then(|it| it.checked_add(FILLING_TIME).ok()).filter(|it| *it > now);
    observed.incomplete = filled_at.is_some();
    add_pods(namespace, ring, &service, members, &mut observed);
    add_stateful_sets(namespace, ring, members, &mut observed);
    Ok(Observation { observed, filled_at, lag, warnings, target_ports })
}

/// A dual-stack pod is in two slices, and counts in the Service's first family. Slices that are written
/// by hand may be in any one family.
fn slices_in_one_family<'a>(
    namespace: &'a Namespace,
    name: &str,
    service: &Service,
) -> Vec<(&'a str, &'a Slice)> {
    let names = namespace.slices_of_service.get(name).into_iter().flatten();
    let mut slices: Vec<_> = names.filter_map(|it| Some((it.as_str(), namespace.slices.get(it)?))).collect();
    let mut families = service.families.iter().map(String::as_str).chain(["IPv4", "IPv6", "FQDN"]);
    let family = families
        .find(|family| service.has_selector() || slices.iter().any(|(_, slice)| slice.family == *family));
    slices.retain(|(_, slice)| Some(slice.family.as_str()) == family);
    slices
}

fn add_pods(
    namespace: &mut Namespace,
    ring: &str,
    service: &Service,
    members: &[Member],
    observed: &mut Observed,
) {
    let Observed { endpoints, pods, excluded, .. } = observed;
    let names = || endpoints.iter().map(|it| &*it.name).chain(members.iter().map(|it| &*it.name));
    namespace.pod_users.set(ring, names());
    for name in names() {
        let Some(cached) = namespace.pods.get(name).filter(|_| !pods.contains_key(name)) else { continue };
        pods.insert(name.to_owned(), cached.pod.clone());
        if !service.selects(cached) {
            excluded.insert(name.to_owned());
        }
    }
    // A pod that a slice still lists with the port has not been dropped, or is being moved.
    for endpoint in endpoints.iter() {
        excluded.remove(&endpoint.name);
    }
}

fn add_stateful_sets(namespace: &mut Namespace, ring: &str, members: &[Member], observed: &mut Observed) {
    let remembered = members.iter().filter_map(|member| Workload::from_note(member.workload.as_deref()?));
    let workloads = observed.pods.values().filter_map(|pod| pod.workload.clone()).chain(remembered);
    let sets: Vec<_> = workloads
        .filter_map(|workload| match workload {
            Workload::StatefulSet(name) => Some(name),
            Workload::Generated => None,
        })
        .collect();
    namespace.stateful_set_users.set(ring, sets.iter().map(String::as_str));
    observed.stateful_sets = sets
        .into_iter()
        .filter_map(|name| namespace.stateful_sets.get(&name).map(|ordinals| (name, ordinals.0.clone())))
        .collect();
}

/// Whether Kubernetes may have yet to rewrite a slice after `port` was named, renamed or added.
///
/// Pods without a named target port get a slice that lacks it for good. Such a slice is up to date if other
/// slices have the port and it has only names that the Service has.
fn slice_lag(name: &str, service: &Service, port: &Port, slices: &[(&str, &Slice)]) -> Option<SliceLag> {
    let has = |ports: &[Port], port: &Port| ports.iter().any(|other| other.name == port.name);
    let filled = slices.iter().map(|(_, slice)| slice).filter(|slice| !slice.entries.is_empty());
    let (with_port, without): (Vec<&Slice>, Vec<&Slice>) = filled.partition(|slice| has(&slice.ports, port));
    if without.is_empty() || !service.has_selector() {
        return None;
    }
    let outdated = without.iter().flat_map(|slice| &slice.ports).any(|other| !has(&service.ports, other));
    if !with_port.is_empty() {
        return outdated.then_some(SliceLag::Partial);
    }
    let service = name.to_owned();
    Some(SliceLag::Total(match port.target_name.clone().filter(|_| !outdated) {
        Some(target) => Problem::TargetPortNotFound { service, target },
        None => Problem::SlicesOutdated { service, port: describe(port) },
    }))
}

fn describe(port: &Port) -> String {
    match port.name.as_str() {
        "" => port.number.to_string(),
        name => format!("{name} ({})", port.number),
    }
}

fn choose_port<'a>(wanted: &ServiceRef, service: &'a Service) -> Result<&'a Port, Problem> {
    let name = || wanted.name.clone();
    let offered = || service.ports.iter().map(describe).collect::<Vec<_>>().join(", ");
    if service.external_name {
        return Err(Problem::ServiceHasNoEndpoints(name()));
    }
    let text = match (&wanted.port, service.ports.as_slice()) {
        (_, []) => return Err(Problem::NoTcpPort(name())),
        (None, [only]) => return Ok(only),
        (None, _) => return Err(Problem::PortAmbiguous { service: name(), offered: offered() }),
        (Some(IntOrString::Int(number)), _) => number.to_string(),
        (Some(IntOrString::String(text)), _) => text.clone(),
    };
    let named = service.ports.iter().find(|port| port.name == text);
    let found = named.or_else(|| service.ports.iter().find(|port| text.parse() == Ok(port.number)));
    found.ok_or_else(|| Problem::PortNotFound { service: name(), wanted: text, offered: offered() })
}

fn endpoints_of(slice: &Slice, port: &Port, target: &Port) -> impl Iterator<Item = Endpoint> {
    let protocol = port.protocol.or(target.protocol).unwrap_or(Protocol::Http1);
    slice.entries.iter().map(move |entry| {
        let address = match slice.family.as_str() {
            "IPv6" => format!("[{}]:{}", entry.host, target.number),
            _ => format!("{}:{}", entry.host, target.number),
        };
        Endpoint {
            name: entry.pod.clone().unwrap_or_else(|| address.clone()),
            address,
            zone: entry.zone.clone(),
            protocol,
            serving: entry.serving,
            terminating: entry.terminating,
        }
    })
}
