//! Opens a connection to a member.

use std::io;
use std::time::Duration;

use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

use super::Failure;
use crate::config::NEVER;
use crate::net::{self, Stream};
use crate::peer::Health;
use crate::shared::Shared;

/// A member whose host vanishes after it has taken a request is probed from this long on.
const KEEPALIVE: Duration = Duration::from_secs(5);

pub async fn dial(shared: &Shared, address: &str, http2: bool) -> Result<Stream, Failure> {
    let deadline = Instant::now() + shared.timeouts.connect;
    let silent = |_| Failure::Unreachable {
        health: Health::Silent,
        cause: "no answer within --connect-timeout".into(),
    };
    let socket = timeout_at(deadline, TcpStream::connect(address)).await.map_err(silent)?.map_err(refused)?;
    socket.set_nodelay(true).map_err(refused)?;
    let probes = TcpKeepalive::new().with_time(KEEPALIVE).with_interval(Duration::from_secs(1));
    SockRef::from(&socket).set_tcp_keepalive(&probes).map_err(refused)?;
    set_ack_timeout(&socket, shared.timeouts.ack);

    let Some(connector) = shared.tls.connector(http2) else { return Ok(Stream::Plain(socket)) };
    let name = match &shared.tls.member_name {
        Some(name) => name.clone(),
        None => server_name(address)?,
    };
    match timeout_at(deadline, connector.connect(name, socket)).await.map_err(silent)? {
        Ok(stream) => Ok(Stream::Tls(Box::new(stream.into()))),
        Err(error) => Err(Failure::Handshake(error.to_string())),
    }
}

fn refused(error: io::Error) -> Failure {
    if net::is_exhaustion(&error) {
        Failure::Exhausted(error)
    } else {
        Failure::Unreachable { health: Health::Refusing, cause: error.to_string() }
    }
}

fn server_name(address: &str) -> Result<ServerName<'static>, Failure> {
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
    ServerName::try_from(host.to_owned()).map_err(|_| {
        Failure::Handshake(format!("no certificate can name {host:?}; give --member-server-name"))
    })
}

/// Without this, a request to a host that drops packets would sit out the whole response timeout.
pub fn set_ack_timeout(socket: &TcpStream, timeout: Duration) {
    // The kernel takes milliseconds that fit an `int`.
    let timeout = (timeout != NEVER).then(|| timeout.min(Duration::from_secs(24 * 3600)));
    #[cfg(target_os = "linux")]
    let _ = SockRef::from(socket).set_tcp_user_timeout(timeout);
    #[cfg(not(target_os = "linux"))]
    let _ = (socket, timeout);
}
