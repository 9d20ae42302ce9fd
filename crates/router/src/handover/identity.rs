//! Finds the UID of a sidecar's pod, if it was not given.

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::authentication::v1::SelfSubjectReview;
use kube::api::PostParams;
use kube::{Api, Client};
use tokio::time::{sleep, timeout};
use tracing::error;

use crate::error::with_causes;
use crate::gate::Gate;

const PATIENCE: Duration = Duration::from_secs(5);

/// A pod's token names the pod. Reading the pod by its name would not do: that may be a successor by now.
pub async fn find(gate: Arc<Gate>, client: Client) {
    let (api, member) = (Api::<SelfSubjectReview>::all(client), gate.member());
    loop {
        let asked = timeout(PATIENCE, api.create(&PostParams::default(), &Default::default())).await;
        let problem = match asked {
            Ok(Ok(review)) => match pod_uid(&review, &member) {
                Some(uid) => return gate.set_uid(uid),
                None => format!("its token is not that of the pod {member}"),
            },
            Ok(Err(error)) => with_causes(&error),
            Err(_) => "the API server does not answer".into(),
        };
        error!("this sidecar cannot use its Lease until it knows its pod's UID; give --pod-uid ({problem})");
        sleep(PATIENCE).await;
    }
}

fn pod_uid(review: &SelfSubjectReview, member: &str) -> Option<String> {
    let extra = review.status.as_ref()?.user_info.as_ref()?.extra.as_ref()?;
    let pod = |field| extra.get(&format!("authentication.kubernetes.io/pod-{field}"))?.first();
    pod("uid").filter(|_| pod("name").is_some_and(|name| name == member)).cloned()
}
