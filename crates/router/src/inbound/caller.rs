//! What a caller's connection and the requests on it know of each other.

use std::cell::{Cell, RefCell};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Deref;
use std::rc::Rc;

use http::HeaderValue;

use super::Tunnel;
use crate::net::Wire;

pub struct Caller {
    pub address: SocketAddr,
    /// The caller's entry in `X-Forwarded-For`.
    pub forwarded_for: HeaderValue,
    /// The connection, if it speaks HTTP/1.
    pub http1: Option<Rc<Wire>>,
    /// How far the latest HTTP/1 request has come.
    pub phase: Cell<Phase>,
    /// A request was answered while its body was still coming.
    pub answered_early: Cell<bool>,
    /// A plain close would make the response so far look whole.
    pub close_looks_whole: Cell<bool>,
    pub closed: Cell<bool>,
    /// What takes the connection over once its 101 response is written.
    pub tunnel: RefCell<Option<Box<Tunnel>>>,
    requests: Cell<u64>,
    busy: Cell<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Waiting,
    Sending(Framing),
}

/// How the caller will know where a response's body ends.
#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    Sized,
    Chunked,
    UntilClose,
}

impl Caller {
    pub fn new(address: SocketAddr, http1: Option<Rc<Wire>>) -> Rc<Self> {
        let forwarded_for = match address.ip().to_canonical() {
            IpAddr::V4(Ipv4Addr::LOCALHOST) => HeaderValue::from_static("127.0.0.1"),
            ip => HeaderValue::try_from(ip.to_string()).unwrap_or(HeaderValue::from_static("unknown")),
        };
        Rc::new(Self {
            address,
            forwarded_for,
            http1,
            phase: Cell::new(Phase::Waiting),
            answered_early: Cell::new(false),
            close_looks_whole: Cell::new(false),
            closed: Cell::new(false),
            tunnel: RefCell::new(None),
            requests: Cell::new(0),
            busy: Cell::new(0),
        })
    }

    pub fn begin_request(self: &Rc<Self>) -> Busy {
        self.requests.update(|count| count + 1);
        self.phase.set(Phase::Waiting);
        Busy::new(self)
    }

    pub fn begin_response(&self, framing: Framing) {
        self.phase.set(Phase::Sending(framing));
        self.close_looks_whole.set(framing == Framing::UntilClose);
    }

    pub fn requests(&self) -> u64 {
        self.requests.get()
    }

    pub fn is_busy(&self) -> bool {
        self.busy.get() > 0
    }
}

/// Held by each part of a request that is still in progress. With none held, what the caller sends is
/// the head of its next request.
pub struct Busy(Rc<Caller>);

impl Busy {
    fn new(caller: &Rc<Caller>) -> Self {
        caller.busy.update(|count| count + 1);
        Self(caller.clone())
    }

    /// The caller's connection, without keeping it busy.
    pub fn connection(&self) -> Rc<Caller> {
        self.0.clone()
    }
}

impl Clone for Busy {
    fn clone(&self) -> Self {
        Self::new(&self.0)
    }
}

impl Deref for Busy {
    type Target = Caller;

    fn deref(&self) -> &Caller {
        &self.0
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.busy.update(|count| count - 1);
        if let Some(wire) = self.http1.as_ref().filter(|_| !self.is_busy()) {
            wire.record().start_request();
        }
    }
}
