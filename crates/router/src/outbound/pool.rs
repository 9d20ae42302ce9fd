//! One worker's open connections to one member.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::http1::Link;
use super::http2::Channel;
use crate::peer::Peer;

/// More unused connections than this are left by a burst, and not worth their memory.
const MOST_IDLE: usize = 1024;

pub struct Pool {
    pub peer: Arc<Peer>,
    /// The last one in is the first out, so that the surplus grows old and is closed.
    #[expect(clippy::vec_box, reason = "a link is large, and moves with every request")]
    idle: RefCell<Vec<Box<Link>>>,
    channels: RefCell<Vec<Rc<Channel>>>,
    /// Held while dialling for HTTP/2, so that a burst of requests opens one connection.
    pub(super) dialling: Mutex<()>,
    retired: Cell<bool>,
}

impl Pool {
    pub fn new(peer: Arc<Peer>) -> Self {
        Self {
            peer,
            idle: RefCell::default(),
            channels: RefCell::default(),
            dialling: Mutex::new(()),
            retired: Cell::new(false),
        }
    }

    /// With `careful`, a system call makes sure that the member has not just closed the connection.
    pub(super) fn take(&self, now: Instant, careful: bool) -> Option<Box<Link>> {
        let mut idle = self.idle.borrow_mut();
        std::iter::from_fn(|| idle.pop()).find_map(|mut link| {
            (link.expires > now && link.is_reusable() && (!careful || link.is_quiet())).then_some(link)
        })
    }

    pub(super) fn put(&self, mut link: Box<Link>) {
        let mut idle = self.idle.borrow_mut();
        if !self.retired.get() && idle.len() < MOST_IDLE && link.is_reusable() {
            link.rest();
            idle.push(link);
        }
    }

    pub(super) fn channel(&self) -> Option<Rc<Channel>> {
        let mut channels = self.channels.borrow_mut();
        channels.retain(|channel| !channel.is_closed());
        channels.iter().find(|channel| channel.has_room()).cloned()
    }

    pub(super) fn add_channel(&self, channel: &Rc<Channel>) {
        if !self.retired.get() {
            self.channels.borrow_mut().push(channel.clone());
        }
    }

    pub(super) fn remove_channel(&self, channel: &Rc<Channel>) {
        self.channels.borrow_mut().retain(|other| !Rc::ptr_eq(other, channel));
    }

    /// Closes connections that are old or that the member has closed.
    pub fn sweep(&self, now: Instant) {
        self.idle.borrow_mut().retain_mut(|link| {
            let keep = link.expires > now && link.is_reusable();
            link.rest();
            keep
        });
        self.channels.borrow_mut().retain(|channel| channel.is_worth_keeping(now));
    }

    /// Closes the unused connections. Those in use finish their requests.
    pub fn clear(&self) {
        self.idle.take();
        self.channels.take();
    }

    /// The member has left or changed: nothing is kept from now on.
    pub fn retire(&self) {
        self.retired.set(true);
        self.clear();
    }
}
