//! Opens a connection to a member.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use rustls::pki_types::ServerName;
use socket2::{SockRef, TcpKeepalive};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::endpoint::Endpoint;
use super::resolve::Found;
use crate::config::Timeouts;
use crate::http1::Limits;
use crate::net::{self, Socket, Stream, Tls};
use crate::route::{Failure, Health};

/// The kernel waits a second before it repeats a lost SYN, and a busy member's full queue loses them too.
/// So further connections are tried beside the first, this far apart.
const HEDGE: Duration = Duration::from_millis(250);
const MOST_CONNECTS: usize = 4;

/// After those, the oldest is replaced this often, since the kernel's pauses keep doubling.
const RENEWAL: Duration = Duration::from_secs(1);

/// An HTTP/1.1 connection loses its ack timeout after that timeout and one more second; see `AckWatch`.
const KEEPALIVE_AFTER_ACK_TIMEOUT: Duration = Duration::from_secs(2);
const LONGEST_KEEPALIVE: Duration = Duration::from_secs(60);

/// The settings of connections to members.
pub struct Dialer {
    pub timeouts: Timeouts,
    pub head_limits: Limits,
    pub tls: Arc<Tls>,
}

impl Dialer {
    /// The socket, and the address that it leads to.
    pub(super) async fn dial(
        &self,
        endpoint: &Endpoint,
        http2: bool,
    ) -> Result<(Socket, SocketAddr), Failure> {
        let found = timeout(self.timeouts.connect, endpoint.addresses.get()).await.map_err(|_| {
            unreachable(Health::Silent, "has a name that did not resolve within --connect-timeout".into())
        })?;
        let opening = async {
            let (tcp, address) = connect(&found.addresses).await.map_err(|error| refused(error, &found))?;
            self.tune(&tcp, http2).map_err(|error| refused(error, &found))?;
            Ok((Socket::new(self.secure(tcp, endpoint, http2).await?), address))
        };
        let opened = self.while_alive(endpoint, opening).await.flatten();
        opened.inspect_err(|_| endpoint.addresses.look_up_soon())
    }

    /// Awaits a step of connecting. The connect timeout counts from the member's last sign of life, because a
    /// member that is answering others is busy, not dead, and must keep its keys.
    pub(super) async fn while_alive<T>(
        &self,
        endpoint: &Endpoint,
        step: impl Future<Output = T>,
    ) -> Result<T, Failure> {
        let (mut step, began, mut seen) = (pin!(step), Instant::now(), 0);
        endpoint.has_shown_life(&mut seen);
        let (mut alive_at, mut looked_at) = (began, began);
        let look_every = HEDGE.min(self.timeouts.connect / 4);
        loop {
            let next_look = (looked_at + look_every).min(alive_at + self.timeouts.connect);
            if let Ok(outcome) = timeout_at(next_look, &mut step).await {
                return Ok(outcome);
            }
            if endpoint.has_shown_life(&mut seen) {
                alive_at = looked_at;
            }
            looked_at = Instant::now();
            if looked_at >= alive_at + self.timeouts.connect {
                let problem = "does not accept connections (no answer within --connect-timeout)";
                return Err(unreachable(Health::Silent, problem.into()));
            }
            if alive_at >= began + self.timeouts.response {
                return Err(Failure::Busy);
            }
        }
    }

    /// Keepalive finds a host that vanishes after it has taken a request. An HTTP/2 connection keeps its ack
    /// timeout, so it is probed early enough for several probes to fit in that.
    fn tune(&self, tcp: &TcpStream, http2: bool) -> io::Result<()> {
        tcp.set_nodelay(true)?;
        let second = Duration::from_secs(1);
        let quiet = if http2 {
            second
        } else {
            LONGEST_KEEPALIVE.min(self.timeouts.ack + KEEPALIVE_AFTER_ACK_TIMEOUT)
        };
        SockRef::from(tcp).set_tcp_keepalive(&TcpKeepalive::new().with_time(quiet).with_interval(second))
    }

    async fn secure(&self, tcp: TcpStream, endpoint: &Endpoint, http2: bool) -> Result<Stream, Failure> {
        let connector = self.tls.connector(http2).filter(|_| !endpoint.is_plain);
        let Some(connector) = connector else { return Ok(Stream::Plain(tcp)) };
        let address = &*endpoint.address;
        let failed =
            |cause: String| Failure::Handshake { problem: format!("failed the TLS handshake: {cause}") };
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
        let name = self.tls.member_name.clone().or_else(|| ServerName::try_from(host.to_owned()).ok());
        let name = name.ok_or_else(|| {
            failed(format!("{host:?} is not a valid name for a certificate; set --member-server-name"))
        })?;
        let stream =
            Box::pin(connector.connect(name, tcp)).await.map_err(|error| failed(error.to_string()))?;
        Ok(Stream::Tls(Box::new(stream.into())))
    }
}

async fn connect(addresses: &[SocketAddr]) -> io::Result<(TcpStream, SocketAddr)> {
    let mut connects = VecDeque::new();
    let mut first = 0;
    loop {
        connects.push_back(Box::pin(connect_in_order(addresses, first)));
        let is_full = connects.len() == MOST_CONNECTS;
        let any = poll_fn(|cx| {
            let mut polls = connects.iter_mut().map(|connect| connect.as_mut().poll(cx));
            polls.find(Poll::is_ready).unwrap_or(Poll::Pending)
        });
        tokio::select! {
            biased;
            outcome = any => return outcome,
            // The jitter keeps a burst of requests from coming back as a burst.
            () = sleep(if is_full { RENEWAL.mul_f64(0.5 + fastrand::f64() / 2.0) } else { HEDGE }) => {}
        }
        if is_full {
            connects.pop_front();
        }
        first += 1;
    }
}

/// Each hedge starts at another address, so that one which drops packets does not hide the others.
async fn connect_in_order(addresses: &[SocketAddr], first: usize) -> io::Result<(TcpStream, SocketAddr)> {
    let mut outcome = Err(io::ErrorKind::NotFound.into());
    for address in addresses.iter().cycle().skip(first).take(addresses.len()) {
        outcome = TcpStream::connect(address).await.map(|tcp| (tcp, *address));
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

fn unreachable(health: Health, problem: String) -> Failure {
    Failure::Unreachable { health, problem }
}

fn refused(error: io::Error, found: &Found) -> Failure {
    if net::is_exhaustion(&error) {
        return Failure::Exhausted { cause: error.to_string() };
    }
    let problem = match &found.error {
        None => format!("does not accept connections ({error})"),
        Some(lookup) if found.addresses.is_empty() => format!("has a name that does not resolve ({lookup})"),
        Some(lookup) => format!(
            "has a name that no longer resolves ({lookup}) and does not accept connections at its last address ({error})"
        ),
    };
    unreachable(Health::Refusing, problem)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_says_whether_the_name_or_the_member_is_at_fault() {
        let known = vec![SocketAddr::from(([10, 0, 0, 1], 80))];
        for (addresses, lookup, start) in [
            (known.clone(), None, "does not accept connections (refused)"),
            (vec![], Some("no such name"), "has a name that does not resolve (no such name)"),
            (known, Some("try again"), "has a name that no longer resolves (try again) and does not accept"),
        ] {
            let failure =
                refused(io::Error::other("refused"), &Found { addresses, error: lookup.map(Into::into) });
            assert!(failure.passes_over().unwrap().1.starts_with(start), "{failure:?}");
        }
    }
}
