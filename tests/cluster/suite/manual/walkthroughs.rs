//! Types the commands of the README and the tutorial into one shell, as they are written.
//!
//! They work in the folder that `release/build` writes. `RINGWARD_TEST_RELEASE` names such a folder. Without it,
//! this build's binary, chart and examples are packed under the same names.

use k8s_openapi::api::core::v1;
use kube::Api;

use super::transcript::{Step, stable_words, steps};
use crate::harness::{CLUSTER_WIDE_KINDS, Namespace, Tool, eventually, repository};

/// These compile Ringward or need Docker. Each page says that they are not run.
const NOT_RUN: [&str; 5] = [
    "cargo run -- demo",
    "cargo test --workspace",
    "release/build ",
    "kind create cluster",
    "kind delete cluster",
];

/// Printed before each command's output.
const SEPARATOR: char = '\u{1e}';

/// Takes the repository, the binary, its version and the test's namespace as arguments.
const SET_UP: &str = r#"
repository=$1 binary=$2 name=ringward-$3 namespace=$4
cp "$KUBECONFIG" kubeconfig && export KUBECONFIG=$PWD/kubeconfig KUBECACHEDIR=$PWD/cache
kubectl config set-context --current --namespace "$namespace"

mkdir dist
if [[ -n ${RINGWARD_TEST_RELEASE:-} ]]; then
  cp "$RINGWARD_TEST_RELEASE"/ringward-* dist
else
  tar -C "$(dirname "$binary")" -c ringward | gzip --fast >"dist/$name-linux-amd64.tar.gz"
  tar -C "$repository/manifests" -czf "dist/$name-examples.tar.gz" examples
  helm package "$repository/charts/ringward" --destination dist
  "$repository/tests/cluster/image" "docker.io/library/ringward:$3" "$binary" >"dist/$name-image.tar"
fi

# Only `kind load image-archive FILE` gets here.
kind() { command ${RINGWARD_TEST_LOAD:-ctr --namespace k8s.io images import} "$3"; }

# A router gets a ring some milliseconds after the operator writes it. A person never types that fast, but this script can.
await_routers() {
  local generation pod
  generation=$(kubectl get ring cache --output 'jsonpath={.status.generation}')
  for pod in $(kubectl get pods --selector ringward.dev/inject --field-selector status.phase=Running --output name); do
    until kubectl get --raw "/api/v1/namespaces/$namespace/pods/${pod#pod/}:7401/proxy/ring" |
      jq --exit-status ".generation >= $generation"; do sleep 0.1; done
  done
}
"#;

#[tokio::test]
async fn the_readme_routes_a_request() {
    walk_through("README.md", 1).await;
}

#[tokio::test]
async fn the_tutorial_prints_what_it_shows() {
    walk_through("docs/tutorial.md", 15).await;
}

async fn walk_through(path: &str, least_outputs: usize) {
    let mut steps = steps(&ringward_manual::page(path));
    steps.retain(|step| !NOT_RUN.iter().any(|start| step.command.starts_with(start)));
    assert!(steps.iter().filter(|step| step.shown.is_some()).count() >= least_outputs);

    let namespace = Namespace::on_bare_cluster("manual").await;
    // The test must never delete an install that it did not make.
    let namespaces = Api::<v1::Namespace>::all(namespace.client.clone());
    eventually("a cluster without the namespace ringward-system", async || {
        namespaces.get_opt("ringward-system").await.unwrap().is_none().then_some(())
    })
    .await;
    namespace.delete_afterwards([CLUSTER_WIDE_KINDS, "--selector=app.kubernetes.io/instance=ringward"]);
    namespace.delete_afterwards(["namespace", "ringward-system"]);

    let printed = run(&namespace, &steps).await;
    let outputs: Vec<_> = printed.split(SEPARATOR).skip(1).collect();
    assert_eq!(outputs.len(), steps.len());
    for (Step { command, .. }, output) in steps.iter().zip(&outputs) {
        print!("$ {command}\n{output}");
    }
    for (Step { command, shown }, output) in steps.iter().zip(outputs) {
        if let Some(shown) = shown {
            assert!(stable_words(shown) == stable_words(output), "`{command}` now prints:\n{output}");
        }
    }

    let of_rings = "--field-selector=involvedObject.kind=HashRing";
    let events = namespace.kubectl(["get", "events", of_rings]).await;
    assert!(events.contains("Published") && !events.contains("Warning"), "{events}");
}

/// All that the commands print. It fails at the first one that does.
async fn run(namespace: &Namespace, steps: &[Step]) -> String {
    let folder = tempfile::tempdir().unwrap();
    let mut script = format!("set -eo pipefail; exec 2>&1; cd \"$(dirname \"$0\")\"\n{SET_UP}");
    script += "trap 'jobs -p | xargs --no-run-if-empty kill || true' EXIT\n";
    for Step { command, .. } in steps {
        script += &format!("printf '{SEPARATOR}'\n{{\n{command}\n}} || exit\n");
        if command.starts_with("kubectl wait") || command.starts_with("kubectl rollout status") {
            script += "await_routers >/dev/null 2>&1\n";
        }
    }
    let file = folder.path().join("page.sh");
    std::fs::write(&file, script).unwrap();

    let shell = Tool::new("timeout").args(["10m", "bash"]).args([file, repository("")]);
    let shell = shell.args([env!("CARGO_BIN_EXE_ringward"), env!("CARGO_PKG_VERSION"), &namespace.name]);
    shell.try_run().await.unwrap_or_else(|printed| {
        let failed = printed.matches(SEPARATOR).count().checked_sub(1).map(|index| &steps[index].command);
        panic!("`{}` failed:\n{printed}", failed.map_or("the set-up", String::as_str))
    })
}
