//! `ringward router`.

use std::net::{Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::error::ErrorKind;
use clap::value_parser;
use humantime::Duration;
use ringward_router::{
    Config, EjectionPolicy, KeyPair, Limits, ListenerTls, MemberSidecar, MemberTls, Router, Source, Timeouts,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tracing::info;

use crate::names;
use crate::server::{self, LogArgs};

/// A Service goes on sending to a pod for a moment after the pod has begun to stop.
const MEMBER_DRAIN_DELAY: std::time::Duration = std::time::Duration::from_secs(5);

const EXAMPLES: &str = "\
Examples:
  ringward router --ring cache
  ringward router --ring-file ring.yaml --listen 127.0.0.1:7400
  ringward router --ring cache --member cache-0 --app 127.0.0.1:8080
  curl -H 'X-Ring-Key: user-42' localhost:7400/";

/// Run the router, which forwards each HTTP request to the member (pod) that owns its key
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("rings").required(true).multiple(true))]
pub struct Args {
    /// A HashRing to route to, watched through the API server; may be repeated. The namespace defaults to
    /// that of the pod or the kubeconfig
    #[arg(long, env = "RINGWARD_RING", group = "rings", value_name = "[NAMESPACE/]NAME")]
    #[arg(value_delimiter = ',', value_parser = ring_name)]
    ring: Vec<(Option<String>, String)>,

    /// A ring file to route to, reloaded when it changes; may be repeated
    #[arg(long, env = "RINGWARD_RING_FILE", group = "rings", value_name = "PATH", value_delimiter = ',')]
    #[arg(value_parser = followed_path)]
    ring_file: Vec<PathBuf>,

    /// A mounted copy of the ring's ConfigMap, used while the API server cannot be reached; give one for each
    /// --ring, in the same order
    #[arg(long, env = "RINGWARD_START_FROM", requires = "ring", value_name = "PATH", value_delimiter = ',')]
    start_from: Vec<PathBuf>,

    /// Run as the sidecar of this member of the first ring: requests for its keys go to --app, and others to
    /// their owners. On Kubernetes this is the pod's name
    #[arg(long, env = "RINGWARD_MEMBER", requires = "app", value_name = "NAME")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    member: Option<String>,

    /// Where that member's app listens
    #[arg(long, env = "RINGWARD_APP", requires = "member", value_name = "IP:PORT", value_parser = address)]
    app: Option<SocketAddr>,

    /// The UID of that member's pod, which names its Lease [default: read from the pod's token]
    #[arg(long, env = "RINGWARD_POD_UID", value_name = "UID")]
    #[arg(value_parser = clap::builder::NonEmptyStringValueParser::new())]
    pod_uid: Option<String>,

    /// Where to accept requests [default: 127.0.0.1:7400, or 0.0.0.0:7400 with --app]
    #[arg(long, env = "RINGWARD_LISTEN", value_name = "IP:PORT", value_parser = address)]
    listen: Option<SocketAddr>,

    /// Where to serve health checks, metrics and the status page
    #[arg(long, env = "RINGWARD_ADMIN", default_value = "127.0.0.1:7401", value_name = "IP:PORT", value_parser = address)]
    admin: SocketAddr,

    /// How many threads handle requests [default: the CPU limit, at most 4]
    #[arg(long, env = "RINGWARD_THREADS", value_name = "N", value_parser = value_parser!(u16).range(1..=256))]
    threads: Option<u16>,

    #[command(flatten)]
    timeouts: TimeoutArgs,

    #[command(flatten)]
    limits: LimitArgs,

    #[command(flatten)]
    ejection: EjectionArgs,

    #[command(flatten)]
    tls: TlsArgs,

    #[command(flatten)]
    log: LogArgs,

    /// Log a line for each request, leaving out its key and query string
    #[arg(long, env = "RINGWARD_ACCESS_LOG", help_heading = "Logs")]
    access_log: bool,

    /// Include keys and query strings in the access log
    #[arg(long, env = "RINGWARD_LOG_KEYS", requires = "access_log", help_heading = "Logs")]
    log_keys: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Timeouts (such as 500ms or 2m; 0 turns one off unless stated)")]
struct TimeoutArgs {
    /// How long to wait for a member to accept a connection, including any TLS handshake
    #[arg(long, env = "RINGWARD_CONNECT_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().connect.into())]
    connect_timeout: Duration,

    /// How long to wait for a member's host to acknowledge data, or to answer an HTTP/2 PING
    #[arg(long, env = "RINGWARD_ACK_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().ack.into())]
    ack_timeout: Duration,

    /// How long to wait for a response to begin once the request is sent, unless the caller sends a deadline;
    /// raise it for long polls
    #[arg(long, env = "RINGWARD_RESPONSE_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().response.into())]
    response_timeout: Duration,

    /// How long a request waits for its key's owner, with `onUnavailable: wait` or while an exclusive ring
    /// moves the key; 0 does not wait
    #[arg(long, env = "RINGWARD_WAIT_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().wait.into())]
    wait_timeout: Duration,

    /// How long a caller may take to send a new connection's first byte, or a request's HTTP/1 headers
    #[arg(long, env = "RINGWARD_HEADER_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().header.into())]
    header_timeout: Duration,

    /// How long a caller may be idle: between requests, during an upload, or while not reading a response
    #[arg(long, env = "RINGWARD_IDLE_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().idle.into())]
    idle_timeout: Duration,

    /// How long to keep an unused connection to a member; keep it below the member's keep-alive time
    #[arg(long, env = "RINGWARD_MEMBER_IDLE_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().member_idle.into())]
    member_idle_timeout: Duration,

    /// How long a response or a WebSocket may be silent; off by default
    #[arg(long, env = "RINGWARD_STREAM_IDLE_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().stream_idle.into())]
    stream_idle_timeout: Duration,

    /// How long a stream may stay open after its key has moved to another member; 0 ends it at once
    #[arg(long, env = "RINGWARD_MOVE_GRACE", value_name = "TIME", default_value_t = Timeouts::default().move_grace.into())]
    move_grace: Duration,

    /// How long a response that cannot be resumed may go on after its key has moved
    #[arg(long, env = "RINGWARD_MOVE_LIMIT", value_name = "TIME", default_value_t = Timeouts::default().move_limit.into())]
    move_limit: Duration,

    /// How long to keep accepting connections after SIGTERM, while /readyz fails [default: 0s, or 5s with
    /// --app]
    #[arg(long, env = "RINGWARD_DRAIN_DELAY", value_name = "TIME")]
    drain_delay: Option<Duration>,

    /// How long open requests get to finish after --drain-delay; 0 does not wait
    #[arg(long, env = "RINGWARD_DRAIN_TIMEOUT", value_name = "TIME", default_value_t = Timeouts::default().drain.into())]
    drain_timeout: Duration,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// The maximum size of the headers of a request or response, in bytes
    #[arg(long, env = "RINGWARD_MAX_HEADER_BYTES", value_name = "N", default_value_t = Limits::default().header_bytes)]
    #[arg(value_parser = value_parser!(u32).range(1024..=16 << 20))]
    max_header_bytes: u32,

    /// The maximum number of headers in a request or response
    #[arg(long, env = "RINGWARD_MAX_HEADER_FIELDS", value_name = "N", default_value_t = Limits::default().header_fields)]
    #[arg(value_parser = value_parser!(u16).range(16..=8192))]
    max_header_fields: u16,

    /// The maximum number of open connections from callers
    #[arg(long, env = "RINGWARD_MAX_CONNECTIONS", value_name = "N", default_value_t = Limits::default().connections)]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    max_connections: usize,

    /// The maximum number of requests that wait for an unavailable owner or a moving key
    #[arg(long, env = "RINGWARD_MAX_WAITING", value_name = "N", default_value_t = Limits::default().waiting)]
    max_waiting: usize,

    /// The maximum number of open streams on one HTTP/2 connection
    #[arg(long, env = "RINGWARD_MAX_STREAMS", value_name = "N", default_value_t = Limits::default().streams)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    max_streams: u32,

    /// Total memory for copies of request bodies over 64 KiB, kept to send again if an HTTP/2 member refuses
    /// the stream
    #[arg(long, env = "RINGWARD_MAX_REPLAY_BYTES", value_name = "N", default_value_t = Limits::default().replay_bytes)]
    max_replay_bytes: u64,

    /// How far to read into a JSON body to find its key
    #[arg(long, env = "RINGWARD_MAX_KEY_BODY", value_name = "SIZE", default_value_t = ByteSize(Limits::default().key_body_bytes))]
    #[arg(value_parser = size)]
    max_key_body: ByteSize,

    /// Total memory for the JSON bodies that are being searched for keys
    #[arg(long, env = "RINGWARD_MAX_KEY_BODY_TOTAL", value_name = "SIZE", default_value_t = ByteSize(Limits::default().key_body_total_bytes))]
    #[arg(value_parser = size)]
    max_key_body_total: ByteSize,

    /// Memory for the list of keys that a member sidecar sends to `exclusive.releasePath`
    #[arg(long, env = "RINGWARD_MAX_REMEMBERED_KEYS", value_name = "SIZE", default_value_t = ByteSize(Limits::default().remembered_key_bytes))]
    #[arg(value_parser = size)]
    max_remembered_keys: ByteSize,
}

#[derive(clap::Args)]
#[command(
    next_help_heading = "Ejection (skipping a member that keeps failing, with `onUnavailable: failover`)"
)]
struct EjectionArgs {
    /// Eject a member after this many failures in a row; 0 never ejects
    #[arg(long, env = "RINGWARD_EJECT_AFTER", value_name = "N", default_value_t = EjectionPolicy::default().failures)]
    eject_after: u32,

    /// How long until one request tries an ejected member again; doubles each time, up to 32 times this value
    #[arg(long, env = "RINGWARD_EJECT_TIME", value_name = "TIME", default_value_t = EjectionPolicy::default().wait.into())]
    eject_time: Duration,

    /// The largest percentage of a ring's ready members that may be ejected at once; one member is always
    /// allowed
    #[arg(long, env = "RINGWARD_MAX_EJECTED_PERCENT", value_name = "N", default_value_t = EjectionPolicy::default().max_percent)]
    #[arg(value_parser = value_parser!(u8).range(1..=100))]
    max_ejected_percent: u8,

    /// Count a response with a 5xx status as a failure
    #[arg(long, env = "RINGWARD_EJECT_ON_5XX")]
    eject_on_5xx: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "TLS (PEM files, reloaded when they change)")]
struct TlsArgs {
    /// Accept only TLS, with this certificate chain
    #[arg(long, env = "RINGWARD_TLS_CERT", value_name = "PATH", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// The private key of --tls-cert
    #[arg(long, env = "RINGWARD_TLS_KEY", value_name = "PATH", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Require callers to present a certificate signed by one of these CAs
    #[arg(long, env = "RINGWARD_TLS_CLIENT_CA", value_name = "PATH", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,

    /// Connect to members over TLS, and verify them against these CAs
    #[arg(long, env = "RINGWARD_MEMBER_CA", value_name = "PATH")]
    member_ca: Option<PathBuf>,

    /// The name to expect in members' certificates [default: the host of each address]
    #[arg(long, env = "RINGWARD_MEMBER_SERVER_NAME", value_name = "NAME", requires = "member_ca")]
    member_server_name: Option<String>,

    /// Present this client certificate chain to members
    #[arg(long, env = "RINGWARD_MEMBER_CERT", value_name = "PATH", requires_all = ["member_ca", "member_key"])]
    member_cert: Option<PathBuf>,

    /// The private key of --member-cert
    #[arg(long, env = "RINGWARD_MEMBER_KEY", value_name = "PATH", requires = "member_cert")]
    member_key: Option<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.log.install();
    let config = args.into_config();
    raise_open_file_limit();
    server::block_on(async {
        let stop = server::stop_signal()?;
        let threads = config.threads.get();
        let router = Router::start(config).await?;
        info!(listen = %router.listen_address(), admin = %router.admin_address(), threads, "listening");
        stop.await;
        info!("draining");
        let stop_again = server::stop_signal()?;
        tokio::select! {
            () = router.shutdown() => info!("stopped"),
            () = stop_again => info!("stopped without waiting for open requests"),
        }
        Ok(())
    })
}

impl Args {
    fn into_config(self) -> Config {
        if !self.start_from.is_empty() && self.start_from.len() != self.ring.len() {
            let problem = "give one --start-from for each --ring, in the same order\n";
            clap::Error::raw(ErrorKind::WrongNumberOfValues, problem).exit();
        }
        let mut copies = self.start_from.into_iter();
        let watched = self.ring.into_iter().map(|(namespace, name)| Source::HashRing {
            namespace,
            name,
            start_from: copies.next(),
        });
        let mut config = Config::new(watched.chain(self.ring_file.into_iter().map(Source::File)).collect());
        if let Some((name, app)) = self.member.zip(self.app) {
            config.member.insert(MemberSidecar::new(name, app)).pod_uid = self.pod_uid;
            config.listen.set_ip(Ipv4Addr::UNSPECIFIED.into());
            config.timeouts.drain_delay = MEMBER_DRAIN_DELAY;
        }
        (config.listen, config.admin) = (self.listen.unwrap_or(config.listen), self.admin);
        for (flag, own) in [("--listen", config.listen), ("--admin", config.admin)] {
            let is_taken = |app: SocketAddr| {
                app == own
                    || (app.port() == own.port() && own.ip().is_unspecified() && app.ip().is_loopback())
            };
            if self.app.is_some_and(is_taken) {
                let problem = format!(
                    "--app has the port of {flag}, {}; the app needs a port of its own\n",
                    own.port()
                );
                clap::Error::raw(ErrorKind::ArgumentConflict, problem).exit();
            }
        }
        config.threads =
            self.threads.and_then(|count| NonZeroUsize::new(count.into())).unwrap_or(config.threads);
        (config.access_log, config.log_keys) = (self.access_log, self.log_keys);
        self.timeouts.apply(&mut config.timeouts);
        self.limits.apply(&mut config.limits);
        self.ejection.apply(&mut config.ejection);
        self.tls.apply(&mut config);
        config
    }
}

impl TimeoutArgs {
    fn apply(self, timeouts: &mut Timeouts) {
        timeouts.connect = *self.connect_timeout;
        timeouts.ack = *self.ack_timeout;
        timeouts.response = *self.response_timeout;
        timeouts.wait = *self.wait_timeout;
        timeouts.header = *self.header_timeout;
        timeouts.idle = *self.idle_timeout;
        timeouts.member_idle = *self.member_idle_timeout;
        timeouts.stream_idle = *self.stream_idle_timeout;
        timeouts.move_grace = *self.move_grace;
        timeouts.move_limit = *self.move_limit;
        timeouts.drain_delay = self.drain_delay.map_or(timeouts.drain_delay, Into::into);
        timeouts.drain = *self.drain_timeout;
    }
}

impl LimitArgs {
    fn apply(self, limits: &mut Limits) {
        limits.header_bytes = self.max_header_bytes;
        limits.header_fields = self.max_header_fields;
        limits.connections = self.max_connections;
        limits.waiting = self.max_waiting;
        limits.streams = self.max_streams;
        limits.replay_bytes = self.max_replay_bytes;
        limits.key_body_bytes = self.max_key_body.as_u64();
        limits.remembered_key_bytes = self.max_remembered_keys.as_u64();
        limits.key_body_total_bytes = self.max_key_body_total.as_u64();
    }
}

impl EjectionArgs {
    fn apply(self, ejection: &mut EjectionPolicy) {
        ejection.failures = self.eject_after;
        ejection.wait = *self.eject_time;
        ejection.max_percent = self.max_ejected_percent;
        ejection.counts_5xx = self.eject_on_5xx;
    }
}

impl TlsArgs {
    fn apply(self, config: &mut Config) {
        let pair = |cert: Option<PathBuf>, key| cert.zip(key).map(|(cert, key)| KeyPair { cert, key });
        config.listener_tls = pair(self.tls_cert, self.tls_key).map(ListenerTls::new);
        if let Some(tls) = &mut config.listener_tls {
            tls.client_ca = self.tls_client_ca;
        }
        config.member_tls = self.member_ca.map(MemberTls::new);
        if let Some(tls) = &mut config.member_tls {
            tls.identity = pair(self.member_cert, self.member_key);
            tls.server_name = self.member_server_name;
        }
    }
}

fn ring_name(text: &str) -> Result<(Option<String>, String), &'static str> {
    names::split_namespaced(text.trim())
        .ok_or("give a HashRing as NAME or NAMESPACE/NAME, in lower case; for a file, use --ring-file")
}

fn followed_path(text: &str) -> Result<PathBuf, &'static str> {
    if matches!(text, "" | "-") {
        Err("give the path of a file; the router watches it for changes, so it cannot read standard input")
    } else {
        Ok(text.into())
    }
}

fn size(text: &str) -> Result<ByteSize, &'static str> {
    let size = text.parse().ok().filter(|size| (ByteSize(1)..=ByteSize::tib(1)).contains(size));
    size.ok_or("give a size above 0, such as 65536, 512KiB or 8MiB")
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let numeric = text.strip_prefix("localhost:").map(|port| format!("127.0.0.1:{port}"));
    numeric
        .as_deref()
        .unwrap_or(text)
        .parse()
        .map_err(|_| "give an IP address and a port, such as 0.0.0.0:7400")
}

/// The usual soft limit of 1,024 would be reached long before --max-connections.
fn raise_open_file_limit() {
    let hard = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard });
}
