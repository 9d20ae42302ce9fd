//! How each proxy is set up: consistent hashing on the key, one worker, kept-alive connections to the
//! members, no access log, and buffers that hold a whole response.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::case::Case;
use crate::layout::{FIRST_MEMBER_PORT, FIRST_PROXY_PORT, LOAD_CORE, PROXY_CORE};
use crate::routing::Job;
use crate::server::Server;

#[derive(Clone, Copy, PartialEq, Debug, clap::ValueEnum)]
pub enum Proxy {
    Ringward,
    Nginx,
    Haproxy,
    Envoy,
    /// Another build of Ringward, named by RINGWARD_BENCH_BASELINE
    Baseline,
}

impl Proxy {
    pub const USUAL: [Proxy; 4] = [Proxy::Ringward, Proxy::Nginx, Proxy::Haproxy, Proxy::Envoy];

    fn port(self) -> u16 {
        FIRST_PROXY_PORT + self as u16
    }

    pub fn start(self, folder: &Path, case: Case) -> Result<Server> {
        let port = self.port();
        let (file, config, words): (_, _, &[&str]) = match self {
            Proxy::Ringward | Proxy::Baseline => {
                fs::write(folder.join("ring.json"), ring(case).to_string())?;
                return self.start_router(folder, "--ring-file=ring.json");
            }
            Proxy::Nginx => {
                ("proxy.conf", nginx(case, port), &["nginx", "-p", ".", "-e", "stderr", "-c", "proxy.conf"])
            }
            Proxy::Haproxy => ("haproxy.cfg", haproxy(case, port), &["haproxy", "-db", "-f", "haproxy.cfg"]),
            Proxy::Envoy => (
                "envoy.json",
                envoy(case, port).to_string(),
                &["envoy", "--concurrency", "1", "--disable-hot-restart", "-l", "error", "-c", "envoy.json"],
            ),
        };
        fs::write(folder.join(file), config)?;
        Server::start(folder, PROXY_CORE, words, port)
    }

    pub fn start_router(self, folder: &Path, ring_flag: &str) -> Result<Server> {
        let variable =
            if self == Proxy::Baseline { "RINGWARD_BENCH_BASELINE" } else { "RINGWARD_BENCH_BINARY" };
        let binary =
            std::env::var(variable).with_context(|| format!("set {variable} to a ringward binary"))?;
        let listen = format!("--listen=127.0.0.1:{}", self.port());
        let words = [&binary, "router", "--threads=1", "--admin=127.0.0.1:0", &listen, ring_flag];
        Server::start(folder, PROXY_CORE, &words, self.port())
    }
}

pub fn ring(case: Case) -> Value {
    let members = case
        .member_ports()
        .map(|port| json!({"name": format!("m{port}"), "address": format!("127.0.0.1:{port}")}));
    if let Some(job) = case.job() {
        return json!({"routing": job.for_ringward(), "members": members.collect::<Vec<_>>()});
    }
    let key = if case.has_key_in_query() { json!({"query": "key"}) } else { json!({"header": "X-Ring-Key"}) };
    json!({"settings": {"key": key}, "members": members.collect::<Vec<_>>()})
}

/// The members are the ports of one nginx.
pub fn start_members(folder: &Path, case: Case) -> Result<Server> {
    let body = "x".repeat(case.body_bytes());
    if let Some(job) = case.job() {
        return start_reading_members(folder, case, job, &body);
    }
    let answer = if case == Case::LargeBodies {
        fs::write(folder.join("body"), body)?;
        "root .; sendfile on; tcp_nopush on; open_file_cache max=1; try_files /body =404;".to_owned()
    } else {
        format!("return 200 {body};")
    };
    let listen: String = case.member_ports().map(|port| format!("listen 127.0.0.1:{port};\n")).collect();
    fs::write(
        folder.join("members.conf"),
        nginx_around("members", &format!("server {{ {listen} location / {{ {answer} }} }}")),
    )?;
    Server::start(
        folder,
        LOAD_CORE,
        &["nginx", "-p", ".", "-e", "stderr", "-c", "members.conf"],
        FIRST_MEMBER_PORT,
    )
}

/// nginx would answer before it has read a request's body, so these are the ports of one HAProxy.
fn start_reading_members(folder: &Path, case: Case, job: Job, body: &str) -> Result<Server> {
    let binds: String = case.member_ports().map(|port| format!("bind 127.0.0.1:{port}\n")).collect();
    let section = format!(
        "frontend members
            {binds}
            option http-buffer-request
            http-request return status 200 content-type text/plain string {body} hdr x-member %[dst_port]
        "
    );
    fs::write(folder.join("members.cfg"), haproxy_around(job.buffer_bytes(), &section))?;
    Server::start(folder, LOAD_CORE, &["haproxy", "-db", "-f", "members.cfg"], FIRST_MEMBER_PORT)
}

fn nginx_around(name: &str, http: &str) -> String {
    format!(
        "daemon off; master_process off; pid {name}.pid;
        events {{ worker_connections 16384; }}
        http {{
            access_log off; keepalive_requests 1000000000; keepalive_timeout 600s;
            {http}
        }}"
    )
}

fn nginx(case: Case, port: u16) -> String {
    let servers: String = case.member_ports().map(|port| format!("server 127.0.0.1:{port};\n")).collect();
    let key = if case.has_key_in_query() { "$arg_key" } else { "$http_x_ring_key" };
    let protocol = if case == Case::Http2 { "http2" } else { "" };
    let options = match case {
        Case::LargeBodies => "proxy_set_header Connection ''; proxy_buffer_size 72k; proxy_buffers 4 72k;",
        Case::Streams => {
            "proxy_set_header Connection $http_connection; proxy_set_header Upgrade $http_upgrade; proxy_buffering off;"
        }
        _ => "proxy_set_header Connection '';",
    };
    let http = format!(
        "upstream members {{ hash {key} consistent; {servers} keepalive 4096; keepalive_requests 1000000000; }}
        server {{
            listen 127.0.0.1:{port} backlog=4096 {protocol};
            location / {{ proxy_pass http://members; proxy_http_version 1.1; {options} }}
        }}"
    );
    nginx_around("proxy", &http)
}

fn haproxy_around(buffer_bytes: usize, section: &str) -> String {
    format!(
        "global
            nbthread 1
            maxconn 10500
            no strict-limits
            tune.bufsize {buffer_bytes}
        defaults
            mode http
            timeout connect 1s
            timeout client 600s
            timeout server 600s
        {section}\n"
    )
}

fn haproxy(case: Case, port: u16) -> String {
    let cookie = |port| if case == Case::CookieSession { format!("cookie m{port}") } else { String::new() };
    let servers: String = case
        .member_ports()
        .map(|port| format!("server m{port} 127.0.0.1:{port} {}\n", cookie(port)))
        .collect();
    let by_key = if case.has_key_in_query() { "balance url_param key" } else { "balance hdr(X-Ring-Key)" };
    let balance = case.job().map_or(by_key, Job::for_haproxy);
    let protocol = if case == Case::Http2 { "proto h2" } else { "" };
    // By default it holds a chunk back for 200 ms, in case more follows.
    let options = if case == Case::Streams { "option http-no-delay" } else { "" };
    let buffer = if case == Case::LargeBodies { 72 * 1024 } else { 16 * 1024 };
    let section = format!(
        "listen members
            bind 127.0.0.1:{port} {protocol}
            {options}
            {balance}
            hash-type consistent
            http-reuse always
            default-server pool-purge-delay 60s
            {servers}"
    );
    haproxy_around(case.job().map_or(buffer, Job::buffer_bytes), &section)
}

fn envoy(case: Case, port: u16) -> Value {
    let address = |port| json!({"socket_address": {"address": "127.0.0.1", "port_value": port}});
    let endpoints: Vec<_> =
        case.member_ports().map(|port| json!({"endpoint": {"address": address(port)}})).collect();
    let key = if case.has_key_in_query() {
        json!({"query_parameter": {"name": "key"}})
    } else {
        json!({"header": {"header_name": "x-ring-key"}})
    };
    let route = json!({"match": {"prefix": "/"}, "route": {"cluster": "members", "hash_policy": [key], "timeout": "0s"}});
    let types = "type.googleapis.com/envoy.extensions.filters";
    let manager = json!({
        "@type": format!("{types}.network.http_connection_manager.v3.HttpConnectionManager"),
        "stat_prefix": "in",
        "generate_request_id": false,
        "upgrade_configs": [{"upgrade_type": "websocket"}],
        "route_config": {"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
        "http_filters": [{"name": "router", "typed_config": {"@type": format!("{types}.http.router.v3.Router"), "dynamic_stats": false}}],
    });
    json!({"static_resources": {
        "listeners": [{"address": address(port), "filter_chains": [{"filters": [{"name": "http", "typed_config": manager}]}]}],
        "clusters": [{
            "name": "members",
            "lb_policy": "RING_HASH",
            "circuit_breakers": {"thresholds": [{"max_connections": 100_000, "max_requests": 100_000}]},
            "load_assignment": {"cluster_name": "members", "endpoints": [{"lb_endpoints": endpoints}]},
        }],
    }})
}
