//! Which of a router's rings a request is for.

use std::net::{IpAddr, Ipv4Addr};

use super::view::{LocalRing, Proxy};
use crate::http1::RequestHead;
use crate::route::{self, Code, NOTE, Refusal};

/// Istio hands a pod the connections of other pods from this address.
const MESH_INBOUND: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 0, 6));

#[inline]
pub fn find_ring<'a>(
    proxy: &'a Proxy,
    request: &RequestHead,
    peer: IpAddr,
) -> Result<&'a LocalRing, Refusal> {
    if let [only] = &proxy.rings[..] {
        return Ok(only);
    }
    // A member sidecar's other rings are for its own app alone.
    let own = proxy.rings.first().filter(|ring| ring.served.sidecar.is_some());
    let has = |name| request.fields.named(name).any(|value| !value.is_empty());
    let is_from_app =
        || peer.to_canonical().is_loopback() && peer.to_canonical() != MESH_INBOUND && !has(NOTE);
    if let Some(own) = own.filter(|_| !is_from_app()) {
        return Ok(own);
    }
    let wanted = route::ring_name(request);
    let is_wanted = |ring: &&LocalRing| {
        ring.served.slot.answers_to(ring.view().as_ref().map(|view| &*view.table.loaded), wanted)
    };
    let is_for_first = || !has("x-ring-name") && (own.is_some() || route::announces_ring_name(request));
    proxy.rings.iter().find(is_wanted).or_else(|| proxy.rings.first().filter(|_| is_for_first())).ok_or_else(
        || {
            let names = proxy.shared.ring_names().join(", ");
            let sentence = format!("name one of this router's rings in X-Ring-Name or as the host: {names}");
            Refusal::new(Code::UnknownRing, sentence)
        },
    )
}
