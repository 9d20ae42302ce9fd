//! The processes and the network of the local cluster.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::process::Command;

use k8s_openapi::api::core::v1::{ContainerStatus, Pod};
use rustix::process::{Pid, Signal, kill_process};

use crate::harness::{Namespace, Tool, eventually};

const API_SERVER: &str = "kube-apiserver";
/// The program, and the folder of its data.
const ETCD: &str = "etcd";
const BACKUP: &str = "etcd-backup";

/// Proof that this process is inside the local cluster's own process and network namespaces.
pub struct Node {
    state: PathBuf,
}

impl Node {
    pub fn local() -> Self {
        assert!(
            std::env::var_os("IN_TEST_CLUSTER").is_some(),
            "this test needs the cluster that tests/cluster/test starts; elsewhere, pass --skip local::"
        );
        Self { state: std::env::var_os("STATE").unwrap().into() }
    }

    /// Where pods reach it, as `tests/cluster/run` sets it up.
    pub fn address(&self) -> Ipv4Addr {
        Ipv4Addr::new(10, 200, 0, 1)
    }

    /// Sends a signal, such as SIGKILL, to one container.
    pub async fn signal(&self, pod: &Pod, container: &str, signal: &str) {
        Tool::new("ctr").args(signal_arguments(pod, container, signal)).run().await;
    }

    /// Kills one container, and returns once the kubelet has started it again and it is ready. That takes 10 s or
    /// more from a container's second time on.
    pub async fn restart(&self, namespace: &Namespace, pod: &str, container: &str) {
        let before = namespace.get(pod).await.unwrap();
        self.signal(&before, container, "SIGKILL").await;
        eventually("the container to be back", async || {
            let now = namespace.get(pod).await?;
            let status = status_of(&now, container);
            (status.restart_count > status_of(&before, container).restart_count && status.ready).then_some(())
        })
        .await;
    }

    /// Stops one container's main process. Its sockets stay open, and its probes time out.
    pub async fn freeze(&self, pod: &Pod, container: &str) -> Fault {
        self.signal(pod, container, "SIGSTOP").await;
        Fault::ended_by("ctr", signal_arguments(pod, container, "SIGCONT"))
    }

    /// Drops all that other pods send to this one. The kubelet's probes still pass, so it stays ready, and
    /// routers have to find out by themselves.
    pub async fn cut_off(&self, pod: &Pod) -> Fault {
        drop_packets(pod, [("forward", "ip daddr"), ("forward", "ip saddr")]).await
    }

    /// Drops all that passes between this pod and the API server, with no reset. Other pods and the kubelet still
    /// reach it, so it stays ready, and its mounted ConfigMaps still change.
    pub async fn cut_off_from_api_server(&self, pod: &Pod) -> Fault {
        drop_packets(pod, [("input", "tcp dport 6443 ip saddr"), ("output", "tcp sport 6443 ip daddr")]).await
    }

    pub fn kill_api_server(&self) -> Outage {
        self.kill(API_SERVER)
    }

    pub fn freeze_api_server(&self) -> Outage {
        kill_process(self.pid(API_SERVER), Signal::STOP).unwrap();
        Outage::Frozen(self.pid(API_SERVER))
    }

    /// Copies etcd's files, with etcd frozen so that they agree with each other.
    pub async fn back_up_etcd(&self) {
        kill_process(self.pid(ETCD), Signal::STOP).unwrap();
        let copy = Tool::new("cp").args(["--archive"]).args([ETCD, BACKUP].map(|it| self.state.join(it)));
        let outcome = copy.try_run().await;
        kill_process(self.pid(ETCD), Signal::CONT).unwrap();
        outcome.unwrap();
    }

    /// Puts that copy back, so that resource versions go back too. It restarts all of Kubernetes, whose own
    /// caches would be left stale.
    pub async fn restore_etcd(&self, namespace: &Namespace) {
        let programs =
            [ETCD, API_SERVER, "kube-controller-manager", "kube-scheduler", "kube-proxy", "kubelet"];
        let pids = programs.map(|program| self.pid(program));
        let [etcd, api_server, others @ ..] = programs.map(|program| self.kill(program));
        // One that nobody has waited for keeps its first thread.
        let threads = |pid| std::fs::read_dir(format!("/proc/{pid}/task")).map_or(0, Iterator::count);
        eventually("them to stop", async || pids.iter().all(|pid| threads(pid) <= 1).then_some(())).await;
        std::fs::remove_dir_all(self.state.join(ETCD)).unwrap();
        std::fs::rename(self.state.join(BACKUP), self.state.join(ETCD)).unwrap();
        drop(etcd);
        api_server.end(namespace).await;
        drop(others);
    }

    fn kill(&self, program: &str) -> Outage {
        let pid = self.pid(program);
        let line = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap();
        let words = line.split_terminator('\0');
        let mut restart = Command::new("setsid");
        let log =
            std::fs::File::options().append(true).open(self.state.join(format!("{program}.log"))).unwrap();
        restart.args(words).current_dir(&self.state).stdout(log.try_clone().unwrap()).stderr(log);
        kill_process(pid, Signal::KILL).unwrap();
        Outage::Killed { restart: Box::new(restart), pid_file: self.pid_file(program) }
    }

    fn pid(&self, program: &str) -> Pid {
        let text = std::fs::read_to_string(self.pid_file(program)).unwrap();
        Pid::from_raw(text.trim().parse().unwrap()).unwrap()
    }

    fn pid_file(&self, program: &str) -> PathBuf {
        self.state.join(format!("{program}.pid"))
    }
}

fn status_of<'a>(pod: &'a Pod, container: &str) -> &'a ContainerStatus {
    let status = pod.status.as_ref().unwrap();
    let mut all = status.container_statuses.iter().chain(&status.init_container_statuses).flatten();
    all.find(|status| status.name == container).unwrap()
}

fn signal_arguments<'a>(pod: &'a Pod, container: &str, signal: &'a str) -> [&'a str; 6] {
    let id = status_of(pod, container).container_id.as_ref().unwrap();
    ["--namespace=k8s.io", "tasks", "kill", "--signal", signal, id.trim_start_matches("containerd://")]
}

/// Each rule is a hook of nftables, and a match that the pod's address completes.
async fn drop_packets(pod: &Pod, rules: [(&str, &str); 2]) -> Fault {
    let address = pod.status.as_ref().unwrap().pod_ip.as_ref().unwrap();
    let table = format!("cut-{:08x}", fastrand::u32(..));
    let chains = rules.iter().enumerate().map(|(index, (hook, matching))| {
        format!("chain cut{index} {{ type filter hook {hook} priority 0; {matching} {address} drop; }};")
    });
    Tool::new("nft").args([format!("table ip {table} {{ {} }}", chains.collect::<String>())]).run().await;
    Fault::ended_by("nft", ["delete", "table", "ip", &table])
}

/// A fault of one pod, which lasts until this is dropped.
#[must_use]
pub struct Fault {
    end: Command,
}

impl Fault {
    fn ended_by<const N: usize>(program: &str, arguments: [&str; N]) -> Self {
        let mut end = Command::new(program);
        end.args(arguments);
        Self { end }
    }
}

impl Drop for Fault {
    fn drop(&mut self) {
        // It may fail, since the kubelet may have killed a frozen container meanwhile.
        self.end.status().unwrap();
    }
}

/// The program comes back when this is dropped, even if the test has failed.
pub enum Outage {
    Killed { restart: Box<Command>, pid_file: PathBuf },
    Frozen(Pid),
}

impl Outage {
    /// Returns as soon as the API server is ready.
    pub async fn end(self, namespace: &Namespace) {
        drop(self);
        eventually("the API server to be ready", async || {
            namespace.client.request_text(http::Request::get("/readyz").body(vec![]).unwrap()).await.ok()
        })
        .await;
    }
}

impl Drop for Outage {
    fn drop(&mut self) {
        match self {
            Self::Killed { restart, pid_file } => {
                // It runs until the cluster's process namespace ends.
                let pid = restart.spawn().unwrap().id();
                std::fs::write(pid_file, pid.to_string()).unwrap();
            }
            Self::Frozen(pid) => kill_process(*pid, Signal::CONT).unwrap(),
        }
    }
}
