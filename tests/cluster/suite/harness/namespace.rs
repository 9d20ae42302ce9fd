//! A namespace that lasts for one test.

use std::fmt::Debug;
use std::sync::Mutex;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::{self, Pod, ServiceAccount};
use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, ListParams, Patch};
use kube::{Api, Client, Resource};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::RwLock;

use super::tools::{self, Tool};
use super::wait::eventually;

const CRD: &str = "hashrings.ringward.dev";
const PREFIX: &str = "ringward-test-";

/// Held for writing by a test that disturbs the whole cluster, and for reading by all others.
static CLUSTER: RwLock<()> = RwLock::const_new(());

/// Enforces restricted Pod Security. Dropping it deletes it, after printing its state if the test failed.
pub struct Namespace {
    pub name: String,
    pub client: Client,
    cleanups: Mutex<Vec<Vec<String>>>,
    _turn: Box<dyn Send + Sync>,
}

impl Namespace {
    /// A namespace on a cluster that has the CRD, and no operator that watches the namespace.
    pub async fn new(label: &str) -> Self {
        let namespace = Self::create(label, Box::new(CLUSTER.read().await)).await;
        namespace.install_crd().await;
        namespace
    }

    /// Like [`Self::new`], and no other test runs meanwhile.
    pub async fn alone(label: &str) -> Self {
        let namespace = Self::create(label, Box::new(CLUSTER.write().await)).await;
        namespace.install_crd().await;
        namespace
    }

    /// A namespace on a cluster with nothing of Ringward's. No other test runs meanwhile.
    pub async fn on_bare_cluster(label: &str) -> Self {
        let namespace = Self::create(label, Box::new(CLUSTER.write().await)).await;
        if namespace.crd().await.is_some() {
            let rings = Api::<DynamicObject>::all_with(namespace.client.clone(), &hash_ring_type());
            for ring in rings.list(&ListParams::default()).await.unwrap() {
                let home = ring.metadata.namespace.unwrap();
                assert!(home.starts_with(PREFIX), "this test deletes the CRD, but {home} has a HashRing");
            }
            namespace.kubectl(["delete", "crd", CRD]).await;
        }
        namespace
    }

    /// A second namespace for the same test.
    pub async fn neighbour(&self, label: &str) -> Self {
        Self::create(label, Box::new(())).await
    }

    async fn create(label: &str, turn: Box<dyn Send + Sync>) -> Self {
        let name = format!("{PREFIX}{label}-{:04x}", fastrand::u16(..));
        let client = tools::client().await;
        let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
        let object = serde_json::from_value(json!({"metadata": {"name": name, "labels": labels}})).unwrap();
        Api::<v1::Namespace>::all(client.clone()).create(&Default::default(), &object).await.unwrap();
        let namespace = Self { name, client, cleanups: Mutex::default(), _turn: turn };
        eventually("the default ServiceAccount", async || namespace.get::<ServiceAccount>("default").await)
            .await;
        namespace
    }

    async fn crd(&self) -> Option<CustomResourceDefinition> {
        Api::all(self.client.clone()).get_opt(CRD).await.unwrap()
    }

    /// Applies this build's CRD once, and again whenever a test has deleted it.
    async fn install_crd(&self) {
        static APPLIED: tokio::sync::Mutex<bool> = tokio::sync::Mutex::const_new(false);
        let mut applied = APPLIED.lock().await;
        if !*applied || self.crd().await.is_none() {
            let crd = Tool::ringward().args(["crd"]).run().await;
            let apply = ["apply", "--server-side", "--force-conflicts", "--filename=-"];
            self.kubectl_tool().args(apply).input(&crd).run().await;
            self.kubectl(["wait", "--for=condition=Established", "crd", CRD]).await;
            *applied = true;
        }
    }

    pub fn kubectl_tool(&self) -> Tool {
        Tool::new("kubectl").args(["--namespace", &self.name])
    }

    pub async fn kubectl<const N: usize>(&self, args: [&str; N]) -> String {
        self.kubectl_tool().args(args).run().await
    }

    pub async fn apply(&self, yaml: &str) {
        self.try_apply(yaml).await.unwrap_or_else(|error| panic!("cannot apply:\n{yaml}\n{error}"));
    }

    /// `kubectl apply`, with its message when it refuses.
    pub async fn try_apply(&self, yaml: &str) -> Result<String, String> {
        // An older kubectl takes any text that starts with a brace for JSON.
        self.kubectl_tool().args(["apply", "--filename=-"]).input(&format!("---\n{yaml}")).try_run().await
    }

    pub fn api<K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.name)
    }

    pub async fn get<K>(&self, name: &str) -> Option<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()> + Clone + DeserializeOwned + Debug,
    {
        self.api().get_opt(name).await.unwrap()
    }

    pub async fn pods(&self, selector: &str) -> Vec<Pod> {
        self.api().list(&ListParams::default().labels(selector)).await.unwrap().items
    }

    pub fn hash_rings(&self) -> Api<DynamicObject> {
        Api::namespaced_with(self.client.clone(), &self.name, &hash_ring_type())
    }

    /// A HashRing as any client of the API sees it.
    pub async fn hash_ring(&self, name: &str) -> Value {
        serde_json::to_value(self.hash_rings().get(name).await.unwrap()).unwrap()
    }

    /// Merges `spec` into a HashRing's.
    pub async fn change_ring(&self, name: &str, spec: Value) {
        let patch = Patch::Merge(json!({"spec": spec}));
        self.hash_rings().patch(name, &Default::default(), &patch).await.unwrap();
    }

    /// Runs `kubectl delete` with these arguments when the test ends, for what lies outside the namespace.
    pub fn delete_afterwards<const N: usize>(&self, args: [&str; N]) {
        self.cleanups.lock().unwrap().push(args.map(str::to_owned).into());
    }

    /// All that kubectl prints. Never panics, since it runs while a test unwinds.
    fn kubectl_blocking(&self, args: &[&str]) -> String {
        let mut kubectl = tools::command("kubectl");
        match kubectl.args(["--request-timeout=20s", "--namespace", &self.name]).args(args).output() {
            Ok(output) => String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned(),
            Err(error) => error.to_string(),
        }
    }

    fn print_state(&self) {
        let show = |args: &[&str]| println!("$ kubectl {}\n{}", args.join(" "), self.kubectl_blocking(args));
        println!("==== namespace {}", self.name);
        show(&["get", "pods,hashrings", "--output=wide"]);
        show(&["events"]);
        let pods = self.kubectl_blocking(&["get", "pods", "--output=name"]);
        for pod in pods.lines().filter(|line| line.starts_with("pod/")) {
            show(&["logs", pod, "--all-containers", "--ignore-errors", "--tail=40"]);
        }
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.print_state();
        }
        // The namespace's controller would leave them running, and loading the machine, for 5 s more.
        self.kubectl_blocking(&["delete", "deployments,statefulsets", "--all", "--wait=false"]);
        self.kubectl_blocking(&["delete", "namespace", &self.name, "--wait=false"]);
        for cleanup in self.cleanups.lock().unwrap().iter() {
            let args = ["delete", "--ignore-not-found"].into_iter().chain(cleanup.iter().map(String::as_str));
            self.kubectl_blocking(&args.collect::<Vec<_>>());
        }
    }
}

fn hash_ring_type() -> ApiResource {
    ApiResource::from_gvk(&GroupVersionKind::gvk("ringward.dev", "v1", "HashRing"))
}
