//! The router's settings.

use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use ringward_ring::Document;
use tokio::sync::watch;

/// A sidecar on a large node with no CPU limit would otherwise keep a set of member connections per core.
const MOST_DEFAULT_THREADS: NonZeroUsize = NonZeroUsize::new(4).unwrap();

/// Everything that a [`Router`](crate::Router) is started with.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// The rings to serve.
    pub sources: Vec<Source>,
    /// Where callers connect.
    pub listen: SocketAddr,
    /// Where the read-only admin port is.
    pub admin: SocketAddr,
    /// Makes the router the sidecar of one member of the first ring.
    pub member: Option<MemberSidecar>,
    /// An API server that takes plain HTTP and no credentials, as `kubectl proxy` gives. By default it is the pod's,
    /// or that of the kubeconfig.
    pub api_server: Option<SocketAddr>,
    /// Threads that carry requests.
    pub threads: NonZeroUsize,
    /// How long the router waits for things.
    pub timeouts: Timeouts,
    /// How much the router takes on.
    pub limits: Limits,
    /// When a member that keeps failing is passed over.
    pub ejection: EjectionPolicy,
    /// TLS towards callers.
    pub listener_tls: Option<ListenerTls>,
    /// TLS towards members.
    pub member_tls: Option<MemberTls>,
    /// Logs a line for each request.
    pub access_log: bool,
    /// Lets keys and query strings into the access log.
    pub log_keys: bool,
}

impl Config {
    /// The default settings for serving `sources`.
    pub fn new(sources: Vec<Source>) -> Self {
        // This follows a container's CPU limit.
        let cores = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
        Self {
            sources,
            listen: ([127, 0, 0, 1], 7400).into(),
            admin: ([127, 0, 0, 1], 7401).into(),
            member: None,
            api_server: None,
            threads: cores.min(MOST_DEFAULT_THREADS),
            timeouts: Timeouts::default(),
            limits: Limits::default(),
            ejection: EjectionPolicy::default(),
            listener_tls: None,
            member_tls: None,
            access_log: false,
            log_keys: false,
        }
    }
}

/// The member whose app is behind the router. Requests for its keys go to the app, and all others to their owners.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MemberSidecar {
    /// The member's name in the ring, which on Kubernetes is the pod's.
    pub name: String,
    /// Where the app listens, without TLS.
    pub app: SocketAddr,
    /// The UID of the member's pod, which names its Lease. By default, the one in the pod's token.
    pub pod_uid: Option<String>,
}

impl MemberSidecar {
    /// The sidecar of the member of this name.
    pub fn new(name: impl Into<String>, app: SocketAddr) -> Self {
        Self { name: name.into(), app, pod_uid: None }
    }
}

/// Where a ring comes from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Source {
    /// A ring document in a file, which is followed as it changes.
    File(PathBuf),
    /// The ConfigMap that the operator publishes for a HashRing.
    HashRing {
        /// The HashRing's namespace; by default the pod's, or that of the kubeconfig's context.
        namespace: Option<String>,
        /// The HashRing's name.
        name: String,
        /// A copy of the ring to use until the API server answers, and whenever the watch is lost and it is newer.
        start_from: Option<PathBuf>,
    },
    /// Documents handed over by the same process.
    Channel {
        /// The ring's name.
        name: String,
        /// The current document.
        documents: watch::Receiver<Document>,
    },
}

/// How long the router waits for things. Zero turns a timeout off, except where it says otherwise.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timeouts {
    /// For a member to accept a connection and finish any TLS handshake.
    pub connect: Duration,
    /// For a member's host to acknowledge data.
    pub ack: Duration,
    /// From the end of a request to the start of its response, unless the caller states a deadline.
    pub response: Duration,
    /// For a reachable owner under `onUnavailable: wait`. Zero holds nothing.
    pub wait: Duration,
    /// For a caller to finish a request's headers.
    pub header: Duration,
    /// For a silent caller, between requests or within an upload.
    pub idle: Duration,
    /// For an unused connection to a member.
    pub member_idle: Duration,
    /// For silence within a response or an upgraded connection.
    pub stream_idle: Duration,
    /// The most that a stream stays open after its key has moved. Zero ends it at once.
    pub move_grace: Duration,
    /// The most that an answer which cannot be resumed goes on after its key has moved.
    pub move_limit: Duration,
    /// How long the router goes on as usual, but unready, once told to stop. Zero is no delay.
    pub drain_delay: Duration,
    /// How long open requests then get to finish. Zero gives them none.
    pub drain: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            connect: Duration::from_millis(1500),
            // Room for three retransmissions on a local network.
            ack: Duration::from_secs(3),
            response: Duration::from_secs(60),
            wait: Duration::from_secs(30),
            header: Duration::from_secs(10),
            // Longer than clients keep connections, so that they close first and no request races the close.
            idle: Duration::from_secs(3600),
            member_idle: Duration::from_secs(30),
            stream_idle: Duration::ZERO,
            move_grace: Duration::from_secs(2),
            move_limit: Duration::from_secs(300),
            drain_delay: Duration::ZERO,
            // Inside the 30 seconds that Kubernetes gives a pod by default.
            drain: Duration::from_secs(25),
        }
    }
}

impl Timeouts {
    /// Replaces "off" by a time that never comes, and that can be added to a clock without overflow.
    pub(crate) fn finite(mut self) -> Self {
        for timeout in [
            &mut self.connect,
            &mut self.ack,
            &mut self.response,
            &mut self.header,
            &mut self.idle,
            &mut self.member_idle,
            &mut self.stream_idle,
            &mut self.move_limit,
        ] {
            if timeout.is_zero() || *timeout > NEVER {
                *timeout = NEVER;
            }
        }
        for span in [&mut self.wait, &mut self.move_grace, &mut self.drain_delay, &mut self.drain] {
            *span = NEVER.min(*span);
        }
        self
    }
}

pub(crate) const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// How much the router takes on before it refuses.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes in the head of a request or response.
    pub header_bytes: u32,
    /// Fields in the head of a request or response.
    pub header_fields: u16,
    /// Open connections from callers.
    pub connections: usize,
    /// Requests held under `onUnavailable: wait`, or for a slot that is being handed over.
    pub waiting: usize,
    /// Open streams on one HTTP/2 connection from a caller.
    pub streams: u32,
    /// Bytes that all requests together may keep of bodies over 64 KiB, to send them again to an HTTP/2 member
    /// that turns them away unprocessed.
    pub replay_bytes: u64,
    /// Bytes of one request's body that are read to find its key.
    pub key_body_bytes: u64,
    /// Bytes that all requests together may hold of such bodies.
    pub key_body_total_bytes: u64,
    /// Bytes of keys that a member sidecar remembers for the release call.
    pub remembered_key_bytes: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            header_bytes: 128 * 1024,
            header_fields: 512,
            connections: 32_768,
            waiting: 8192,
            streams: 1024,
            replay_bytes: 32 * 1024 * 1024,
            key_body_bytes: 8 * 1024 * 1024,
            key_body_total_bytes: 64 * 1024 * 1024,
            remembered_key_bytes: 8 * 1024 * 1024,
        }
    }
}

/// When a member that accepts connections but keeps failing requests is passed over, under
/// `onUnavailable: failover`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EjectionPolicy {
    /// Failures in a row that eject a member. Zero ejects none.
    pub failures: u32,
    /// How long until one request tries it again. The wait doubles each time, up to 32 times this.
    pub wait: Duration,
    /// The most of a ring's ready members that are ejected at once. One always may be, and all never are.
    pub max_percent: u8,
    /// Counts a response with a 5xx status as a failure.
    pub counts_5xx: bool,
}

impl Default for EjectionPolicy {
    fn default() -> Self {
        Self { failures: 5, wait: Duration::from_secs(5), max_percent: 33, counts_5xx: false }
    }
}

/// A certificate chain and its private key, as PEM files.
#[derive(Clone, Debug)]
pub struct KeyPair {
    /// The certificate, then any intermediates.
    pub cert: PathBuf,
    /// The private key.
    pub key: PathBuf,
}

/// TLS towards callers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ListenerTls {
    /// What the router presents.
    pub identity: KeyPair,
    /// With this, callers must present a certificate from one of these authorities.
    pub client_ca: Option<PathBuf>,
}

impl ListenerTls {
    /// TLS that asks callers for no certificate.
    pub fn new(identity: KeyPair) -> Self {
        Self { identity, client_ca: None }
    }
}

/// TLS towards members.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MemberTls {
    /// The authorities that members' certificates must come from.
    pub ca: PathBuf,
    /// What the router presents to members that ask.
    pub identity: Option<KeyPair>,
    /// The name that members' certificates must hold; by default the host of the member's address.
    pub server_name: Option<String>,
}

impl MemberTls {
    /// TLS that verifies members against `ca` and presents no certificate.
    pub fn new(ca: PathBuf) -> Self {
        Self { ca, identity: None, server_name: None }
    }
}
