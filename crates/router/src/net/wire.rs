//! A connection that hyper uses while the router keeps a hand on it.
//!
//! hyper's HTTP/1 code sends no interim responses, drops trailers that were not announced, and hides a
//! `Content-Length` that came with a `Transfer-Encoding`. A proxy needs all three, so a `Wire` can slip
//! bytes in between hyper's writes and remember what hyper read. It also leaves small writes to the
//! [outbox](super::outbox).

use std::cell::{Cell, Ref, RefCell, RefMut};
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::ack_timeout::AckTimeout;
use super::record::Record;
use super::{Stream, outbox};

/// Up to this size, copying a write for the outbox costs less than it saves.
const MOST_DEFERRED: usize = 8192;

/// What an idle connection keeps of its buffer.
const KEPT_CAPACITY: usize = 1024;

pub struct Wire {
    stream: RefCell<Stream>,
    /// Read from the stream, and still to be read by hyper.
    unread: RefCell<Bytes>,
    record: RefCell<Record>,
    /// Goes out before anything else that hyper writes.
    unsent: RefCell<Vec<u8>>,
    sending: Cell<Sending>,
    /// The task to wake if the outbox cannot finish.
    writer: RefCell<Waker>,
    outbox_error: Cell<Option<io::Error>>,
    /// How much of the next write has been sent ahead of it.
    sent_ahead: Cell<usize>,
    /// hyper has begun to write something and has not finished.
    mid_write: Cell<bool>,
    wrote: Cell<bool>,
    awaiting_flush: RefCell<Option<Waker>>,
    ack_timeout: AckTimeout,
    forgives_reset: Cell<bool>,
}

#[derive(Clone, Copy, PartialEq)]
enum Sending {
    /// The next small write can go to the outbox.
    Free,
    InOutbox,
    /// The writer has to send, and wait if need be, until its next flush is through.
    Blocked,
    /// The writer always sends.
    Direct,
}

impl Wire {
    pub fn new(stream: Stream) -> Rc<Self> {
        Rc::new(Self {
            stream: RefCell::new(stream),
            unread: RefCell::default(),
            record: RefCell::default(),
            unsent: RefCell::default(),
            sending: Cell::new(Sending::Free),
            writer: RefCell::new(Waker::noop().clone()),
            outbox_error: Cell::new(None),
            sent_ahead: Cell::new(0),
            mid_write: Cell::new(false),
            wrote: Cell::new(false),
            awaiting_flush: RefCell::new(None),
            ack_timeout: AckTimeout::default(),
            forgives_reset: Cell::new(false),
        })
    }

    pub fn io(self: &Rc<Self>) -> WireIo {
        WireIo(self.clone())
    }

    pub fn socket(&self) -> Ref<'_, TcpStream> {
        Ref::map(self.stream.borrow(), Stream::socket)
    }

    pub fn is_tls(&self) -> bool {
        matches!(*self.stream.borrow(), Stream::Tls(_))
    }

    /// Reads more without using it up, and gives all that is unread; `None` at the end of the stream.
    pub fn poll_peek(&self, cx: &mut Context<'_>) -> Poll<Option<Ref<'_, Bytes>>> {
        let mut space = [MaybeUninit::uninit(); 4096];
        let mut buffer = ReadBuf::uninit(&mut space);
        let read = ready!(self.stream.borrow_mut().poll_read(cx, &mut buffer));
        if read.is_err() || buffer.filled().is_empty() {
            return Poll::Ready(None);
        }
        self.unread.replace_with(|unread| [&unread[..], buffer.filled()].concat().into());
        Poll::Ready(Some(self.unread.borrow()))
    }

    /// Hands back what hyper had read and not used.
    pub fn unread(&self, bytes: Bytes) {
        self.unread.replace_with(|unread| [&bytes[..], &unread[..]].concat().into());
    }

    pub fn record(&self) -> RefMut<'_, Record> {
        self.record.borrow_mut()
    }

    pub fn apply_ack_timeout(&self, timeout: Duration) {
        self.ack_timeout.apply(&self.socket(), timeout);
    }

    pub fn lift_ack_timeout(&self) {
        self.ack_timeout.lift(&self.socket());
    }

    pub fn has_ack_timeout(&self) -> bool {
        self.ack_timeout.applies()
    }

    /// A member may answer an upload and close without reading it. With this on, writes to a closed
    /// connection seem to succeed, so that hyper goes on to read the answer, or the end of the stream.
    pub fn forgive_reset(&self, on: bool) {
        self.forgives_reset.set(on);
    }

    /// For a writer that will not be there to finish what the outbox cannot. It has to flush next.
    pub fn bypass_outbox(&self) {
        if self.sending.replace(Sending::Direct) == Sending::InOutbox {
            self.mid_write.set(true);
        }
    }

    /// Whether any byte has gone out since this was last asked.
    pub fn take_wrote(&self) -> bool {
        self.wrote.replace(false)
    }

    /// Makes sure that what has not gone out yet never will.
    pub fn discard_unsent(&self) {
        self.unsent.take();
    }

    pub fn is_mid_write(&self) -> bool {
        self.mid_write.get()
    }

    /// Sends `bytes` before hyper's next write. Not while [`Self::is_mid_write`].
    pub fn insert(&self, bytes: &[u8]) {
        let sent = self.sent_ahead.take().min(bytes.len());
        self.unsent.borrow_mut().extend_from_slice(&bytes[sent..]);
        self.mid_write.set(true);
    }

    /// Like [`Self::insert`], for bytes that `write` appends to a buffer.
    pub fn insert_with(&self, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.unsent.borrow_mut());
    }

    /// Says that the next write begins with `count` bytes that inserted ones have taken the place of.
    pub fn skip_next(&self, count: usize) {
        self.sent_ahead.set(count);
    }

    /// Wakes the task once hyper has handed over all that it holds.
    pub fn await_flush(&self, cx: &Context<'_>) {
        self.awaiting_flush.replace(Some(cx.waker().clone()));
    }

    pub fn is_awaiting_flush(&self) -> bool {
        self.awaiting_flush.borrow().is_some()
    }

    /// Sends everything now, without the outbox.
    pub fn poll_send(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = ready!(self.poll_send_unsent(cx));
        let flushed = if sent.is_ok() { ready!(self.stream.borrow_mut().poll_flush(cx)) } else { sent };
        self.mid_write.set(false);
        if self.sending.get() == Sending::Blocked {
            self.sending.set(Sending::Free);
        }
        Poll::Ready(self.forgiven(flushed, ()))
    }

    /// The outbox's turn. It never waits: what is left over goes back to the writer.
    pub(super) fn send_deferred(&self) {
        if self.sending.get() != Sending::InOutbox {
            return;
        }
        let (writer, was_mid_write) = (self.writer.borrow(), self.mid_write.get());
        match self.poll_send(&mut Context::from_waker(&writer)) {
            Poll::Ready(Ok(())) => {
                self.mid_write.set(was_mid_write);
                return self.sending.set(Sending::Free);
            }
            Poll::Ready(Err(error)) => self.outbox_error.set(Some(error)),
            Poll::Pending => {}
        }
        self.mid_write.set(true);
        self.sending.set(Sending::Blocked);
        writer.wake_by_ref();
    }

    fn poll_send_unsent(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(error) = self.outbox_error.take() {
            return Poll::Ready(Err(error));
        }
        let mut unsent = self.unsent.borrow_mut();
        while !unsent.is_empty() {
            let written =
                ready!(self.stream.borrow_mut().poll_write(cx, &unsent)).inspect_err(|_| unsent.clear())?;
            if written == 0 {
                return Poll::Ready(Err(io::ErrorKind::WriteZero.into()));
            }
            self.note_written(written);
            unsent.drain(..written);
        }
        unsent.shrink_to(KEPT_CAPACITY);
        Poll::Ready(Ok(()))
    }

    fn poll_write(self: &Rc<Self>, cx: &mut Context<'_>, parts: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        self.mid_write.set(true);
        let length: usize = parts.iter().map(|part| part.len()).sum();
        let may_defer = matches!(self.sending.get(), Sending::Free | Sending::InOutbox);
        if may_defer && self.unsent.borrow().len() + length <= MOST_DEFERRED {
            let mut unsent = self.unsent.borrow_mut();
            unsent.reserve(length);
            for part in parts {
                unsent.extend_from_slice(&part[self.skip(part.len())..]);
            }
            self.writer.borrow_mut().clone_from(cx.waker());
            if self.sending.replace(Sending::InOutbox) == Sending::Free {
                outbox::queue(self.clone());
            }
            return Poll::Ready(Ok(length));
        }
        if self.sent_ahead.get() > 0 {
            return Poll::Ready(Ok(self.skip(length)));
        }
        if may_defer {
            self.sending.set(Sending::Blocked);
        }
        let written = match ready!(self.poll_send_unsent(cx)) {
            Ok(()) => ready!(self.stream.borrow_mut().poll_write_vectored(cx, parts)),
            Err(error) => Err(error),
        };
        Poll::Ready(self.forgiven(written.inspect(|written| self.note_written(*written)), length))
    }

    /// How many of the next `length` bytes to leave out.
    fn skip(&self, length: usize) -> usize {
        let skipped = self.sent_ahead.get().min(length);
        self.sent_ahead.update(|ahead| ahead - skipped);
        skipped
    }

    fn note_written(&self, bytes: usize) {
        self.wrote.set(true);
        self.ack_timeout.note_write(&self.socket(), bytes);
    }

    fn forgiven<T>(&self, outcome: io::Result<T>, as_if: T) -> io::Result<T> {
        use io::ErrorKind::{BrokenPipe, ConnectionReset};
        match outcome {
            Err(error)
                if self.forgives_reset.get() && matches!(error.kind(), BrokenPipe | ConnectionReset) =>
            {
                Ok(as_if)
            }
            outcome => outcome,
        }
    }
}

/// The handle that hyper, or a tunnel, reads and writes through.
pub struct WireIo(Rc<Wire>);

impl AsyncRead for WireIo {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let wire = &self.0;
        let start = buffer.filled().len();
        let mut unread = wire.unread.borrow_mut();
        if unread.is_empty() {
            ready!(wire.stream.borrow_mut().poll_read(cx, buffer))?;
        } else if unread.len() <= buffer.remaining() {
            buffer.put_slice(&std::mem::take(&mut *unread));
        } else {
            let fits = buffer.remaining();
            buffer.put_slice(&unread[..fits]);
            unread.advance(fits);
        }
        wire.ack_timeout.note_read();
        wire.record().add(&buffer.filled()[start..]);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for WireIo {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.0.poll_write(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.0.poll_write(cx, parts)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    #[inline]
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let wire = &self.0;
        if wire.mid_write.get() && wire.sending.get() != Sending::InOutbox {
            ready!(wire.poll_send(cx))?;
        }
        wire.mid_write.set(false);
        if let Some(waker) = wire.awaiting_flush.take() {
            waker.wake();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.0.poll_send(cx))?;
        self.0.stream.borrow_mut().poll_shutdown(cx)
    }
}
