//! A connection that hyper uses while the router keeps a hand on it.
//!
//! hyper's HTTP/1 code sends no interim responses, drops trailers that were not announced, and hides a
//! `Content-Length` that came with a `Transfer-Encoding`. A proxy needs all three, so a `Wire` can slip
//! bytes in between hyper's writes and remember what hyper read.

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

use super::Stream;
use super::ack_timeout::AckTimeout;
use super::record::Record;

/// Up to this size, joining the parts of a write costs less than a vectored system call.
const JOINED_WRITE: usize = 8192;

thread_local! {
    static JOINED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub struct Wire {
    stream: RefCell<Stream>,
    /// Read from the stream, and still to be read by hyper.
    unread: RefCell<Bytes>,
    /// To be written before hyper's next write.
    inserted: RefCell<Vec<u8>>,
    /// How much of the next write has been sent ahead of it.
    sent_ahead: Cell<usize>,
    /// hyper has begun to write something and has not finished.
    mid_write: Cell<bool>,
    wrote: Cell<bool>,
    awaiting_flush: RefCell<Option<Waker>>,
    record: RefCell<Record>,
    ack_timeout: AckTimeout,
    forgives_reset: Cell<bool>,
}

impl Wire {
    pub fn new(stream: Stream) -> Rc<Self> {
        Rc::new(Self {
            stream: RefCell::new(stream),
            unread: RefCell::default(),
            inserted: RefCell::default(),
            sent_ahead: Cell::new(0),
            mid_write: Cell::new(false),
            wrote: Cell::new(false),
            awaiting_flush: RefCell::new(None),
            record: RefCell::default(),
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

    fn forgives(&self, error: &io::Error) -> bool {
        self.forgives_reset.get()
            && matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset)
    }

    /// Whether any byte has gone out since this was last asked.
    pub fn take_wrote(&self) -> bool {
        self.wrote.replace(false)
    }

    pub fn is_mid_write(&self) -> bool {
        self.mid_write.get()
    }

    /// Sends `bytes` before hyper's next write. Not while [`Self::is_mid_write`].
    pub fn insert(&self, bytes: &[u8]) {
        let sent = self.sent_ahead.take().min(bytes.len());
        self.inserted.borrow_mut().extend_from_slice(&bytes[sent..]);
    }

    /// Says that the next write begins with `count` bytes that have been inserted already.
    pub fn skip_next(&self, count: usize) {
        self.sent_ahead.set(count);
    }

    pub fn has_sent_ahead(&self) -> bool {
        self.sent_ahead.get() > 0
    }

    /// Wakes the task once hyper has written all that it holds.
    pub fn await_flush(&self, cx: &Context<'_>) {
        self.awaiting_flush.replace(Some(cx.waker().clone()));
    }

    pub fn is_awaiting_flush(&self) -> bool {
        self.awaiting_flush.borrow().is_some()
    }

    pub fn poll_send_inserted(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut inserted = self.inserted.borrow_mut();
        while !inserted.is_empty() {
            match ready!(self.stream.borrow_mut().poll_write(cx, &inserted))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => drop(inserted.drain(..written)),
            }
        }
        Poll::Ready(Ok(()))
    }

    fn poll_write(&self, cx: &mut Context<'_>, parts: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        self.mid_write.set(true);
        ready!(self.poll_send_inserted(cx))?;
        let length: usize = parts.iter().map(|part| part.len()).sum();
        if self.has_sent_ahead() {
            let skipped = self.sent_ahead.get().min(length);
            self.sent_ahead.update(|ahead| ahead - skipped);
            return Poll::Ready(Ok(skipped));
        }
        let mut stream = self.stream.borrow_mut();
        let written = ready!(match parts {
            [whole] => stream.poll_write(cx, whole),
            _ if length > JOINED_WRITE => stream.poll_write_vectored(cx, parts),
            _ => JOINED.with_borrow_mut(|joined| {
                joined.clear();
                parts.iter().for_each(|part| joined.extend_from_slice(part));
                stream.poll_write(cx, joined)
            }),
        });
        let written = match written {
            Err(error) if self.forgives(&error) => return Poll::Ready(Ok(length)),
            written => written?,
        };
        self.wrote.set(true);
        self.ack_timeout.note_write(stream.socket(), written);
        Poll::Ready(Ok(written))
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

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let wire = &self.0;
        ready!(wire.poll_send_inserted(cx))?;
        ready!(wire.stream.borrow_mut().poll_flush(cx))
            .or_else(|error| if wire.forgives(&error) { Ok(()) } else { Err(error) })?;
        wire.mid_write.set(false);
        if let Some(waker) = wire.awaiting_flush.take() {
            waker.wake();
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.stream.borrow_mut().poll_shutdown(cx)
    }
}
