//! Sends the small writes of one turn of a worker back to back.
//!
//! Each send may have to wake the process at the other end, which costs more than the send itself. Sent
//! together, they wake it once, and the kernel's code stays in the processor's caches. Nothing waits for a
//! timer: the outbox is emptied as soon as the tasks that were ready have run.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Poll, Waker};

use super::Wire;

thread_local! {
    static QUEUED: RefCell<Vec<Rc<Wire>>> = const { RefCell::new(Vec::new()) };
    static SENDER: Cell<Option<Waker>> = const { Cell::new(None) };
}

pub(super) fn queue(wire: Rc<Wire>) {
    QUEUED.with_borrow_mut(|queued| queued.push(wire));
    if let Some(sender) = SENDER.take() {
        sender.wake();
    }
}

/// Each worker runs this as a task.
pub async fn run_outbox() {
    let sending = poll_fn(|cx| {
        QUEUED.with_borrow_mut(|queued| queued.drain(..).for_each(|wire| wire.send_deferred()));
        SENDER.set(Some(cx.waker().clone()));
        Poll::Pending
    });
    // Its work is bounded by the tasks that have just run, so it need not yield in between.
    tokio::task::unconstrained(sending).await
}
