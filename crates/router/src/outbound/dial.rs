//! Opens a connection to a member.

use std::io;
use std::time::Duration;

use futures_util::future::select_all;
use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::time::error::Elapsed;
use tokio::time::{Instant, sleep, timeout_at};

use super::Failure;
use crate::net::{self, Stream};
use crate::peer::Health;
use crate::shared::Shared;

/// The kernel waits a second before it repeats a lost SYN, and a busy member's full queue loses them too.
/// So further connections are tried beside the first, this far apart.
const HEDGE: Duration = Duration::from_millis(250);
const MOST_CONNECTS: u32 = 4;

/// An HTTP/1.1 connection loses its ack timeout after that timeout and one more second; see `Link`.
const KEEPALIVE_AFTER_ACK_TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_KEEPALIVE: Duration = Duration::from_secs(60);

pub async fn dial(shared: &Shared, address: &str, http2: bool) -> Result<Stream, Failure> {
    let deadline = Instant::now() + shared.timeouts.connect;
    let socket = timeout_at(deadline, connect(address)).await.map_err(silent)?.map_err(refused)?;
    socket.set_nodelay(true).map_err(refused)?;
    // Keepalive finds a host that vanishes after it has taken a request. An HTTP/2 connection keeps its
    // ack timeout, so it is probed early enough for several probes to fit in that.
    let second = Duration::from_secs(1);
    let quiet =
        if http2 { second } else { LONGEST_KEEPALIVE.min(shared.timeouts.ack + KEEPALIVE_AFTER_ACK_TIMEOUT) };
    let probes = TcpKeepalive::new().with_time(quiet).with_interval(second);
    SockRef::from(&socket).set_tcp_keepalive(&probes).map_err(refused)?;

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

async fn connect(address: &str) -> io::Result<TcpStream> {
    let staggered = (0..MOST_CONNECTS).map(|turn| {
        Box::pin(async move {
            if turn > 0 {
                sleep(HEDGE * turn).await;
            }
            TcpStream::connect(address).await
        })
    });
    select_all(staggered).await.0
}

pub fn silent(_: Elapsed) -> Failure {
    Failure::Unreachable { health: Health::Silent, cause: "no answer within --connect-timeout".into() }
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
