//! The chart, installed with Helm.

use std::path::Path;

use k8s_openapi::api::coordination::v1::Lease;

use super::{IMAGE, Namespace, Tool, eventually, repository};

const CHART: &str = "charts/ringward";

/// What an install makes outside its namespace, the CRD aside.
pub const CLUSTER_WIDE_KINDS: &str = "clusterrolebindings,clusterroles,mutatingadmissionpolicybindings,\
    mutatingadmissionpolicies,validatingadmissionpolicybindings,validatingadmissionpolicies";

/// A release that is named after its namespace, as are its Deployment, ServiceAccount and Lease.
pub struct Release<'a> {
    namespace: &'a Namespace,
    helm: &'static str,
}

impl<'a> Release<'a> {
    /// Installs the chart with its operator and its injection limited to the namespace, so that tests can
    /// run side by side. `values` are as for `--set`.
    pub async fn install(namespace: &'a Namespace, values: &[&str]) -> Self {
        let watched = format!("watchNamespaces={{{}}}", namespace.name);
        let limited = [&watched, "crd.install=false", "memberLeases.enabled=true"];
        Self::install_with("helm", namespace, &[&limited, values].concat()).await
    }

    /// Installs the chart with the given Helm program, and with no values but the image and these.
    pub async fn install_with(helm: &'static str, namespace: &'a Namespace, values: &[&str]) -> Self {
        let (name, tag) = IMAGE.split_once(':').unwrap();
        let image = format!("image.repository={name},image.tag={tag}");
        Self::install_chart(helm, &repository(CHART), namespace, &[&[image.as_str()], values].concat()).await
    }

    /// The same for any chart, whose image `values` must name.
    pub async fn install_chart(
        helm: &'static str,
        chart: &Path,
        namespace: &'a Namespace,
        values: &[&str],
    ) -> Self {
        let release = Self { namespace, helm };
        let selector = format!("--selector=app.kubernetes.io/instance={}", namespace.name);
        namespace.delete_afterwards([CLUSTER_WIDE_KINDS, &selector]);
        release.deploy("install", chart, values).run().await;
        release
    }

    /// `helm upgrade`, with these values on top of the release's.
    pub async fn upgrade(&self, values: &[&str]) {
        self.deploy("upgrade", &repository(CHART), values).args(["--reset-then-reuse-values"]).run().await;
    }

    fn deploy(&self, verb: &str, chart: &Path, values: &[&str]) -> Tool {
        let helm = self.helm(verb).args([chart]).args(["--wait"]);
        helm.args(values.iter().map(|value| format!("--set={value}")))
    }

    /// `helm VERB RELEASE`.
    pub fn helm(&self, verb: &str) -> Tool {
        let name = &self.namespace.name;
        Tool::new(self.helm).args([verb, name, "--namespace", name, "--timeout=150s"])
    }

    /// The name of the operator pod that holds the Lease.
    pub async fn leader(&self) -> String {
        eventually("a leader", async || {
            let lease = self.namespace.get::<Lease>(&self.namespace.name).await?;
            lease.spec?.holder_identity.filter(|holder| !holder.is_empty())
        })
        .await
    }
}
