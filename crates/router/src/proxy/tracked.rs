//! A source whose messages are followed as they pass.

use std::io;
use std::task::{Context, Poll, ready};

use crate::messages::Position;
use crate::transport::{Piece, Source};

pub struct Tracked<'a, S> {
    pub source: &'a mut S,
    pub position: &'a mut Position,
    /// What comes after the next stop is dropped. From there on it is pending and wakes nobody, so its user has to
    /// look at `position` before waiting.
    pub stops: bool,
}

impl<S: Source> Source for Tracked<'_, S> {
    #[inline]
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Piece<'_>>> {
        if self.stops && self.position.is_stop() {
            return Poll::Pending;
        }
        Poll::Ready(Ok(match ready!(self.source.poll_piece(cx))? {
            Piece::Data(data) => Piece::Data(&data[..self.position.advance(data, self.stops)]),
            last => last,
        }))
    }
}
