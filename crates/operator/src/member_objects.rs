//! What the operator keeps of a member's pod and of its Lease, for rings whose sidecars report to it.

use std::sync::Arc;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::{Container, Pod};
use ringward_kube::member_lease;
use ringward_ring::limits::MAX_NAME_BYTES;

/// On a member's Lease: the name of the ring that it was made for.
pub(crate) const RING_LABEL: &str = "ringward.dev/ring";
/// On a member's Lease: the name of its pod.
pub(crate) const POD_ANNOTATION: &str = "ringward.dev/pod";
const DEFAULT_SIDECAR_PORT: u16 = 7400;

/// A member's Lease. It is kept whole, so that a write leaves alone what the operator does not know.
#[derive(Debug, PartialEq)]
pub(crate) struct MemberLease {
    pub object: Lease,
    pub content: ringward_handover::Lease,
}

impl From<Lease> for MemberLease {
    fn from(mut object: Lease) -> Self {
        object.metadata.managed_fields = None;
        Self { content: member_lease::read(&object), object }
    }
}

impl MemberLease {
    pub fn ring(&self) -> Option<&str> {
        self.object.metadata.labels.as_ref()?.get(RING_LABEL).map(String::as_str)
    }

    pub fn pod_uid(&self) -> Option<&str> {
        self.object.metadata.name.as_deref()?.strip_prefix(member_lease::NAME_PREFIX)
    }

    /// Members can write it and it goes into a URL, so it must look like a name.
    pub fn pod_name(&self) -> Option<&str> {
        let name = self.object.metadata.annotations.as_ref()?.get(POD_ANNOTATION)?;
        let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit();
        let is_name = name.len() <= MAX_NAME_BYTES
            && name.bytes().next().is_some_and(is_plain)
            && name.bytes().all(|byte| is_plain(byte) || b"-.".contains(&byte));
        is_name.then_some(name)
    }
}

/// A pod that the cache has, and so has not ended.
#[derive(Clone, Debug)]
pub(crate) struct CachedPod {
    pub name: String,
    pub uid: String,
    pub terminating: bool,
    /// Whichever ring it was made for.
    pub lease: Option<Arc<MemberLease>>,
}

/// What only a pod's spec says, which the cache does not hold. None of it changes while the pod lives.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct LivePod {
    pub service_account: String,
    /// `None` if no container is seen to run a member sidecar.
    pub app_port: Option<u16>,
    pub sidecar_port: u16,
    /// The sidecar is an ordinary container, so it is told to stop while the app may still be saving.
    pub stops_with_app: bool,
}

impl LivePod {
    /// `None` if this is another pod of the same name, or if all its containers have ended for good.
    pub fn if_running(pod: &Pod, uid: &str) -> Option<Self> {
        let phase = pod.status.as_ref().and_then(|status| status.phase.as_deref());
        if pod.metadata.uid.as_deref() != Some(uid) || matches!(phase, Some("Succeeded" | "Failed")) {
            return None;
        }
        let spec = pod.spec.as_ref();
        let native = spec.and_then(|spec| sidecar_in(spec.init_containers.as_ref()?));
        let ordinary = spec.and_then(|spec| sidecar_in(&spec.containers));
        let sidecar = native.or(ordinary);
        Some(Self {
            service_account: spec
                .and_then(|it| it.service_account_name.clone())
                .unwrap_or_else(|| "default".into()),
            app_port: sidecar.map(|(app, _)| app),
            sidecar_port: sidecar.and_then(|(_, listen)| listen).unwrap_or(DEFAULT_SIDECAR_PORT),
            stops_with_app: native.is_none() && ordinary.is_some(),
        })
    }
}

/// The app's port, and the sidecar's own if it is given.
fn sidecar_in(containers: &[Container]) -> Option<(u16, Option<u16>)> {
    let mut routers = containers.iter().filter(|container| words(container).any(|word| word == "router"));
    routers.find_map(|router| Some((port_in(router, "app")?, port_in(router, "listen"))))
}

/// Its command line, with `--flag=value` as two words.
fn words(container: &Container) -> impl Iterator<Item = &str> {
    container.command.iter().chain(&container.args).flatten().flat_map(|word| word.split([' ', '=']))
}

/// The port of an address that a router is given, by this flag or by its environment variable.
fn port_in(container: &Container, flag: &str) -> Option<u16> {
    let by_flag = words(container).skip_while(|word| word.strip_prefix("--") != Some(flag)).nth(1);
    let variable = format!("RINGWARD_{}", flag.to_ascii_uppercase());
    let by_variable = || container.env.iter().flatten().find(|it| it.name == variable)?.value.as_deref();
    port_of(by_flag.or_else(by_variable)?)
}

/// The port of `host:port`.
pub(crate) fn port_of(address: &str) -> Option<u16> {
    address.rsplit_once(':')?.1.parse().ok()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn read(sidecar: Value, phase: &str, uid: &str) -> Option<LivePod> {
        let spec = json!({
            "serviceAccountName": "cache",
            "initContainers": [sidecar],
            "containers": [{"name": "app", "args": ["--app", "shop:1", "--listen=:8080"]}],
        });
        let pod = json!({"metadata": {"uid": "1"}, "spec": spec, "status": {"phase": phase}});
        LivePod::if_running(&serde_json::from_value(pod).unwrap(), uid)
    }

    #[test]
    fn the_ports_come_from_the_sidecars_flags_or_environment() {
        let variable = json!([{"name": "RINGWARD_APP", "value": "[::1]:81"}]);
        for (sidecar, app_port, sidecar_port) in [
            (json!({"args": ["router", "--app=127.0.0.1:80", "--listen=0.0.0.0:7500"]}), Some(80), 7500),
            (json!({"command": ["ringward", "router", "--app", "127.0.0.1:80"]}), Some(80), 7400),
            (json!({"args": ["router"], "env": variable}), Some(81), 7400),
            (json!({"args": ["router", "--listen=127.0.0.1:7500"]}), None, 7400),
        ] {
            let expected =
                LivePod { service_account: "cache".into(), app_port, sidecar_port, stops_with_app: false };
            assert_eq!(read(sidecar, "Running", "1"), Some(expected));
        }
    }

    #[test]
    fn a_sidecar_that_is_an_ordinary_container_stops_with_its_app() {
        let spec = json!({"containers": [{"name": "router", "args": ["router", "--app=127.0.0.1:80"]}]});
        let pod = serde_json::from_value(json!({"metadata": {"uid": "1"}, "spec": spec})).unwrap();
        assert!(LivePod::if_running(&pod, "1").unwrap().stops_with_app);
    }

    #[test]
    fn a_pod_is_gone_only_if_it_has_ended_or_another_has_its_name() {
        for (phase, uid, runs) in [
            ("Pending", "1", true),
            ("Unknown", "1", true),
            ("Succeeded", "1", false),
            ("Failed", "1", false),
            ("Running", "2", false),
        ] {
            assert_eq!(read(json!({}), phase, uid).is_some(), runs, "{phase} {uid}");
        }
    }
}
