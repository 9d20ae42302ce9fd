//! From the cached Service, slices and pods to the planner's input.

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use ringward_ring::{Member, Protocol};

use super::Namespace;
use super::inputs::{Port, Service, Slice};
use crate::hashring::ServiceRef;
use crate::planner::{Endpoint, Observed, Workload};
use crate::problem::Problem;

/// Kubernetes writes a new Service's slices one by one. This covers that, and a creation time that is
/// rounded down to the second.
const FILLING_TIME: SignedDuration = SignedDuration::from_secs(5);

pub(crate) struct Observation {
    pub observed: Observed,
    /// When a new Service's slices count as filled.
    pub complete_at: Option<Timestamp>,
    pub warnings: Vec<String>,
}

impl Namespace {
    /// Also subscribes `ring` to everything that the answer depends on.
    pub fn observe(
        &mut self,
        ring: &str,
        wanted: &ServiceRef,
        members: &[Member],
        now: Timestamp,
    ) -> Result<Observation, Problem> {
        self.service_users.set(ring, [wanted.name.as_str()]);
        let service = self.services.get(&wanted.name).filter(|service| !service.deleting);
        let service = service.ok_or_else(|| Problem::ServiceNotFound(wanted.name.clone()))?;
        let port = choose_port(wanted, service)?;
        let slices = self.slices_in_one_family(&wanted.name, service);
        if slices.is_empty() && service.has_selector {
            return Err(Problem::EndpointsPending(wanted.name.clone()));
        }

        let slices_lag = slices_lag(service, port, &slices);
        let mut endpoints = Vec::new();
        let mut warnings = Vec::new();
        for (name, slice) in slices {
            // A named target port can have another number in each slice.
            match slice.ports.iter().find(|target| target.name == port.name) {
                Some(target) => endpoints.extend(endpoints_of(slice, port, target)),
                None if slice.entries.is_empty() => {}
                None => warnings.push(format!(
                    "EndpointSlice {name} is left out: it has no TCP port named {:?}, as the Service's is",
                    port.name
                )),
            }
        }
        let filled_at = service.created.filter(|_| service.has_selector);
        let complete_at = filled_at.and_then(|it| it.checked_add(FILLING_TIME).ok()).filter(|it| *it > now);
        let mut observed = self.with_pods(ring, endpoints, members);
        observed.incomplete = slices_lag || complete_at.is_some();
        Ok(Observation { observed, complete_at, warnings })
    }

    /// A dual-stack pod is in two slices, and counts in the Service's first family. Slices that are written
    /// by hand may be in any one family.
    fn slices_in_one_family(&self, name: &str, service: &Service) -> Vec<(&str, &Slice)> {
        let names = self.slices_of_service.get(name).into_iter().flatten();
        let mut slices: Vec<_> = names.filter_map(|it| Some((it.as_str(), self.slices.get(it)?))).collect();
        let mut families = service.families.iter().map(String::as_str).chain(["IPv4", "IPv6", "FQDN"]);
        let family = families
            .find(|family| service.has_selector || slices.iter().any(|(_, slice)| slice.family == *family));
        slices.retain(|(_, slice)| Some(slice.family.as_str()) == family);
        slices
    }

    fn with_pods(&mut self, ring: &str, endpoints: Vec<Endpoint>, members: &[Member]) -> Observed {
        let names = || endpoints.iter().map(|it| &*it.name).chain(members.iter().map(|it| &*it.name));
        self.pod_users.set(ring, names());
        let mut pods = HashMap::new();
        for name in names() {
            if let Some(pod) = self.pods.get(name).filter(|_| !pods.contains_key(name)) {
                pods.insert(name.to_owned(), pod.clone());
            }
        }

        let remembered = members.iter().filter_map(|member| Workload::from_note(member.workload.as_deref()?));
        let workloads = pods.values().filter_map(|pod| pod.workload.clone()).chain(remembered);
        let sets: Vec<_> = workloads
            .filter_map(|workload| match workload {
                Workload::StatefulSet(name) => Some(name),
                Workload::Generated => None,
            })
            .collect();
        self.stateful_set_users.set(ring, sets.iter().map(String::as_str));
        let stateful_sets = sets
            .into_iter()
            .filter_map(|name| self.stateful_sets.get(&name).map(|ordinals| (name, ordinals.0.clone())))
            .collect();
        Observed { endpoints, pods, stateful_sets, incomplete: false }
    }
}

/// Whether Kubernetes has yet to rewrite a slice after `port` was named, renamed or added.
///
/// Pods without a named target port get a slice that lacks it for good. Such a slice is up to date if other
/// slices have the port and it has only names that the Service has.
fn slices_lag(service: &Service, port: &Port, slices: &[(&str, &Slice)]) -> bool {
    let has = |ports: &[Port], port: &Port| ports.iter().any(|other| other.name == port.name);
    let filled = || slices.iter().map(|(_, slice)| slice).filter(|slice| !slice.entries.is_empty());
    let none_has_it = !filled().any(|slice| has(&slice.ports, port));
    let mut other_ports = filled().filter(|slice| !has(&slice.ports, port)).flat_map(|slice| &slice.ports);
    service.has_selector && other_ports.any(|other| none_has_it || !has(&service.ports, other))
}

fn choose_port<'a>(wanted: &ServiceRef, service: &'a Service) -> Result<&'a Port, Problem> {
    let name = || wanted.name.clone();
    let offered = || {
        let describe = |port: &Port| match port.name.as_str() {
            "" => port.number.to_string(),
            name => format!("{name} ({})", port.number),
        };
        service.ports.iter().map(describe).collect::<Vec<_>>().join(", ")
    };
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
