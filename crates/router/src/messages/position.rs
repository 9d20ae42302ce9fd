//! How far a stream has come, in any format.

use super::envelopes::Envelopes;
use super::events::Events;
use super::rpc::Rpc;
use super::web_text::WebText;
use super::websocket::Frames;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// No messages that the router can see.
    Opaque,
    Events,
    Rpc(Rpc),
    /// Under a `Content-Encoding`, which hides its messages.
    CompressedRpc,
    WebSocket,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    Unknown,
    Between,
    /// Within a message, which may be the one that ends the stream.
    Within,
    /// The sender has ended the stream in its protocol's own way.
    Ended,
}

#[derive(Clone, Copy, Debug)]
pub struct Position(Reader);

#[derive(Clone, Copy, Debug)]
enum Reader {
    Opaque,
    CompressedRpc,
    Events(Events),
    Envelopes(Envelopes),
    WebText(WebText),
    Frames(Frames),
}

impl Position {
    #[inline]
    pub fn start(format: Format) -> Self {
        Self(match format {
            Format::Opaque => Reader::Opaque,
            Format::CompressedRpc => Reader::CompressedRpc,
            Format::Events => Reader::Events(Events::default()),
            Format::Rpc(Rpc::WebText) => Reader::WebText(WebText::new()),
            Format::Rpc(rpc) => Reader::Envelopes(Envelopes::new(rpc)),
            Format::WebSocket => Reader::Frames(Frames::default()),
        })
    }

    /// Follows `data`, and says how much of it was taken: all, or with `stops` only up to the first stop.
    #[inline]
    pub fn advance(&mut self, data: &[u8], stops: bool) -> usize {
        let mut rest = data;
        while !(rest.is_empty() || stops && self.is_stop()) {
            let count = match &mut self.0 {
                Reader::Opaque | Reader::CompressedRpc => rest.len(),
                Reader::Events(events) => events.step(rest),
                Reader::Envelopes(envelopes) => envelopes.step(rest),
                Reader::WebText(text) => text.step(rest),
                Reader::Frames(frames) => frames.step(rest),
            };
            rest = &rest[count..];
        }
        data.len() - rest.len()
    }

    pub fn place(&self) -> Place {
        let (is_between, is_last) = match &self.0 {
            Reader::Opaque | Reader::CompressedRpc => return Place::Unknown,
            Reader::Events(events) => (events.is_between(), false),
            Reader::Envelopes(envelopes) => (envelopes.is_between(), envelopes.is_last()),
            Reader::WebText(text) => (text.is_between(), text.envelopes.is_last()),
            Reader::Frames(frames) => (frames.is_between(), frames.is_closing()),
        };
        match (is_between, is_last) {
            (false, _) => Place::Within,
            (true, false) => Place::Between,
            (true, true) => Place::Ended,
        }
    }

    /// Nothing tells a unary answer from a stream until a second message begins.
    pub fn may_be_unary(&self) -> bool {
        match &self.0 {
            Reader::CompressedRpc => true,
            Reader::Envelopes(envelopes) | Reader::WebText(WebText { envelopes, .. }) => {
                !envelopes.has_several()
            }
            _ => false,
        }
    }

    /// Whether the stream can be ended here without a look at what comes next.
    pub fn is_stop(&self) -> bool {
        self.place() == Place::Between && !self.may_be_unary()
    }

    /// What completes the last line of an event stream: after a CR, some parsers wait to see if an LF follows.
    pub fn rest_of_line(&self) -> &'static [u8] {
        if matches!(self.0, Reader::Events(Events { follows_cr: true, .. })) { b"\n" } else { b"" }
    }
}
