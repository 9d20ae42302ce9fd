//! The waker of an HTTP/1 connection to a member.
//!
//! Such a connection has no task: the request that uses it polls it. hyper's halves still signal each
//! other through channels, and each signal would schedule that request's task again. This waker only
//! notes a signal that comes while the request is polling anyway.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU8};
use std::task::{Wake, Waker};

use futures_util::task::AtomicWaker;
use tokio::sync::Notify;

const DRIVEN: u8 = 0;
const PARKED: u8 = 1;
const IDLE: u8 = 2;

pub struct Relay {
    state: AtomicU8,
    signalled: AtomicBool,
    task: AtomicWaker,
    idle_event: Arc<Notify>,
}

impl Relay {
    pub fn new(idle_event: Arc<Notify>) -> Arc<Self> {
        Arc::new(Self {
            state: AtomicU8::new(DRIVEN),
            signalled: AtomicBool::new(true),
            task: AtomicWaker::new(),
            idle_event,
        })
    }

    /// From here on, signals are only noted.
    pub fn drive(&self) {
        self.state.store(DRIVEN, Relaxed);
    }

    pub fn take_signal(&self) -> bool {
        self.signalled.load(Relaxed) && self.signalled.swap(false, SeqCst)
    }

    /// From here on, signals wake `task`. False if one has come already.
    pub fn park(&self, task: &Waker) -> bool {
        self.task.register(task);
        self.state.store(PARKED, SeqCst);
        !self.signalled.load(SeqCst)
    }

    /// From here on, signals go to the worker's pool keeper.
    pub fn rest(&self) {
        self.state.store(IDLE, Relaxed);
    }
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.signalled.store(true, SeqCst);
        match self.state.load(SeqCst) {
            PARKED => self.task.wake(),
            IDLE => self.idle_event.notify_one(),
            _ => {}
        }
    }
}
