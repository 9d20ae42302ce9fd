//! Kubernetes Events, sent one at a time in the background so that they never delay a ring.

use std::sync::Arc;

use k8s_openapi::api::core::v1::{Event, EventSource, ObjectReference};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{ObjectMeta, Time};
use tokio::sync::mpsc;
use tracing::{info, warn};

use crate::api::Requests;

const QUEUE: usize = 4096;
const COMPONENT: &str = "ringward-operator";

pub(crate) struct Events(mpsc::Sender<Event>);

impl Events {
    /// Also returns the work of sending, for the caller to run.
    pub fn new(requests: Arc<Requests>) -> (Self, impl Future<Output = ()>) {
        let (sender, mut queue) = mpsc::channel::<Event>(QUEUE);
        let send = async move {
            while let Some(event) = queue.recv().await {
                if let Err(error) = requests.save(&event).await {
                    warn!(%error, reason = event.reason, "cannot record an Event");
                }
            }
        };
        (Self(sender), send)
    }

    pub fn normal(&self, ring: &ObjectReference, reason: &str, message: String) {
        info!(namespace = ring.namespace, ring = ring.name, reason, "{message}");
        // A flood of routine Events leaves half of the queue to the warnings.
        if self.0.capacity() > QUEUE / 2 {
            self.record(ring, "Normal", reason, message);
        }
    }

    pub fn warning(&self, ring: &ObjectReference, reason: &str, message: String) {
        warn!(namespace = ring.namespace, ring = ring.name, reason, "{message}");
        self.record(ring, "Warning", reason, message);
    }

    fn record(&self, ring: &ObjectReference, severity: &str, reason: &str, message: String) {
        let now = jiff::Timestamp::now();
        let event = Event {
            metadata: ObjectMeta {
                // Sorts by time, which the timestamps below, in whole seconds, do not.
                name: ring.name.as_ref().map(|name| format!("{name}.{:x}", now.as_nanosecond())),
                namespace: ring.namespace.clone(),
                ..ObjectMeta::default()
            },
            involved_object: ring.clone(),
            type_: Some(severity.to_owned()),
            reason: Some(reason.to_owned()),
            message: Some(message),
            count: Some(1),
            first_timestamp: Some(Time(now)),
            last_timestamp: Some(Time(now)),
            source: Some(EventSource { component: Some(COMPONENT.to_owned()), host: None }),
            ..Event::default()
        };
        // With the queue full, the log line is the record.
        self.0.try_send(event).ok();
    }
}
