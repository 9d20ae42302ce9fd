//! Reads a published ring from a cluster, through the kubeconfig.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, anyhow};
use k8s_openapi::api::core::v1::ConfigMap;
use kube::{Api, Client, Config};
use ringward_ring::{CONFIG_MAP_KEY, config_map_name};

use crate::names::{parse_namespace, split_namespaced};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(15);

/// `[NAMESPACE/]NAME`
#[derive(Clone)]
pub struct RingName {
    namespace: Option<String>,
    name: String,
}

impl FromStr for RingName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_file = [".yaml", ".yml", ".json"].iter().any(|ending| text.ends_with(ending))
            && std::fs::exists(text).unwrap_or(false);
        let (namespace, name) = split_namespaced(text)
            .filter(|_| !is_file)
            .ok_or("expected a HashRing's NAME or NAMESPACE/NAME, such as shop/cache, and not a file")?;
        Ok(Self { namespace, name })
    }
}

/// Which cluster `--ring` is in.
#[derive(clap::Args)]
pub struct ClusterArgs {
    /// The namespace of --ring [default: the context's namespace]
    #[arg(short, long, value_parser = parse_namespace, help_heading = "Cluster")]
    namespace: Option<String>,

    /// The kubeconfig context to use [default: the current one]
    #[arg(long, value_name = "NAME", help_heading = "Cluster")]
    context: Option<String>,

    /// The kubeconfig to use [default: $KUBECONFIG, or ~/.kube/config]
    #[arg(long, value_name = "PATH", help_heading = "Cluster")]
    kubeconfig: Option<PathBuf>,
}

/// The text of a ring document, and where it was found.
pub struct Fetched {
    pub origin: String,
    pub text: String,
}

impl ClusterArgs {
    /// For a command that was given no `--ring`.
    pub fn warn_if_given(&self) {
        if self.namespace.is_some() || self.context.is_some() || self.kubeconfig.is_some() {
            crate::output::warn("--namespace, --context and --kubeconfig have no effect without --ring");
        }
    }

    pub fn fetch(&self, ring: &RingName) -> anyhow::Result<Fetched> {
        if let (Some(named), Some(flag)) = (&ring.namespace, &self.namespace)
            && named != flag
        {
            let message =
                format!("--ring names the namespace {named}, but --namespace says {flag}; drop one");
            return Err(crate::exit::WrongUsage(message).into());
        }
        crate::server::block_on(async {
            let config = ringward_kube::load_config(self.kubeconfig.as_deref(), self.context.as_deref())
                .context(
                    "cannot find the cluster (set KUBECONFIG or --context, or read the ring from a file)",
                )?;
            let namespace = ring.namespace.as_ref().or(self.namespace.as_ref());
            let namespace = namespace.unwrap_or(&config.default_namespace).clone();
            fetch(config, &namespace, &ring.name).await
        })
    }
}

async fn fetch(config: Config, namespace: &str, ring: &str) -> anyhow::Result<Fetched> {
    // Not the proxy's whole URL, which may hold a password.
    let proxy = config.proxy_url.as_ref().and_then(|url| url.host().zip(url.port_u16()));
    let through = proxy.map(|(host, port)| format!(" through the proxy {host}:{port}"));
    let server = format!("{}{}", config.cluster_url, through.unwrap_or_default());
    let client = Client::try_from(config).map_err(|error| anyhow!("cannot use the kubeconfig: {error}"))?;
    let name = config_map_name(ring);
    let origin = format!("ConfigMap {namespace}/{name}");
    let config_maps = Api::<ConfigMap>::namespaced(client, namespace);
    let config_map = tokio::time::timeout(REQUEST_TIMEOUT, config_maps.get(&name))
        .await
        .map_err(|_| anyhow!("the API server at {server} gave no answer in {REQUEST_TIMEOUT:?}"))?
        .map_err(|error| match error {
            kube::Error::Api(status) if status.code == 404 => anyhow!(
                "there is no ring {ring} in the namespace {namespace} ({origin} does not exist); \
                 `kubectl get ring -A` lists the rings, and says why one is not ready"
            ),
            kube::Error::Api(status) if status.code == 403 => anyhow!(
                "you may not read {origin}: {}; ask for `get` on it, or to be among the HashRing's `readers`",
                status.message
            ),
            kube::Error::Api(status) => anyhow!("the API server at {server} refused: {}", status.message),
            error => anyhow!("cannot reach the API server at {server}: {}", anyhow!(error).root_cause()),
        })?;
    let text = config_map.data.unwrap_or_default().remove(CONFIG_MAP_KEY).with_context(|| {
        format!("{origin} has no {CONFIG_MAP_KEY}; `kubectl describe ring -n {namespace} {ring}` says why")
    })?;
    Ok(Fetched { origin, text })
}
