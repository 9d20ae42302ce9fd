//! Reads the start of a request's body before a member is chosen, since the key is in it.

use std::future::poll_fn;
use std::task::{Context, Poll, ready};

use super::caller::Caller;
use super::exchange::{Exchange, Stop};
use super::key_memory::KeyMemory;
use super::replay::FREE_BYTES;
use crate::json::{Query, Scan, Scanner};
use crate::route::{Code, Refusal};

pub struct ReadAhead<'a> {
    body: Vec<u8>,
    /// No more room than this is ever needed, but for the end of the last piece.
    most_needed: usize,
    memory: KeyMemory<'a>,
    /// The answer to each query so far.
    pub values: Vec<Option<Vec<u8>>>,
}

impl<'a> ReadAhead<'a> {
    pub fn new<C>(exchange: &Exchange<'a, C>, length: Option<u64>) -> Self {
        let shared = &*exchange.proxy.shared;
        let most_needed = length.unwrap_or(u64::MAX).min(shared.limits.key_body_bytes);
        let most_needed = most_needed.try_into().unwrap_or(usize::MAX);
        Self { body: Vec::new(), most_needed, memory: KeyMemory::new(shared), values: Vec::new() }
    }

    /// Adds the query's answer to `values`.
    pub async fn read<C: Caller>(
        &mut self,
        exchange: &mut Exchange<'a, C>,
        query: &Query,
    ) -> Result<(), Stop> {
        exchange.send_continue();
        let mut scanner = Scanner::default();
        let value = poll_fn(|cx| self.poll_value(cx, exchange, query, &mut scanner)).await?;
        self.values.push(value);
        Ok(())
    }

    /// Hands what was read to the upload, which sends it before the rest. The values are not needed any more.
    pub fn finish<C>(mut self, exchange: &mut Exchange<'a, C>) -> Result<(), Refusal> {
        self.memory.keep_key(exchange.key.capacity());
        if self.body.capacity() + exchange.key.capacity() > FREE_BYTES || self.memory.is_charged() {
            self.memory.charge(self.body.capacity() + exchange.key.capacity())?;
        }
        exchange.upload.begin_with(self.body, self.memory);
        Ok(())
    }

    fn poll_value<C: Caller>(
        &mut self,
        cx: &mut Context<'_>,
        exchange: &mut Exchange<'a, C>,
        query: &Query,
        scanner: &mut Scanner,
    ) -> Poll<Result<Option<Vec<u8>>, Stop>> {
        let shared = &*exchange.proxy.shared;
        let limit = shared.limits.key_body_bytes.try_into().unwrap_or(usize::MAX);
        loop {
            let is_within_limit = self.body.len() <= limit;
            let text = &self.body[..self.body.len().min(limit)];
            match scanner.scan(query, text, exchange.upload.has_ended && is_within_limit) {
                Scan::Found(value) => return Poll::Ready(Ok(Some(value))),
                Scan::Absent => return Poll::Ready(Ok(None)),
                Scan::Incomplete if is_within_limit => {}
                Scan::Incomplete => return Poll::Ready(Err(Refusal::key_too_far(limit).into())),
            }
            let beside = scanner.memory() + self.values.iter().flatten().map(Vec::capacity).sum::<usize>();
            let Poll::Ready(data) = exchange.upload.poll_ahead(cx, exchange.caller)? else {
                self.memory.charge(self.body.capacity() + beside)?;
                break;
            };
            self.append(data, beside)?;
        }
        if exchange.caller.poll_gone(cx, exchange.alarm).is_ready() {
            return Poll::Ready(Err(Stop::CallerGone));
        }
        // The whole wait is bounded, or a caller that trickles could hold its part of the budget for ever.
        let stalled = exchange.upload.last_progress + shared.timeouts.idle;
        ready!(exchange.alarm.poll_until(cx, stalled.min(exchange.started + shared.timeouts.response)));
        let sentence = "the request's body stalled for --idle-timeout, or did not reach its key within --response-timeout";
        Poll::Ready(Err(Refusal::new(Code::RequestTimeout, sentence).into()))
    }

    /// Room grows with what has come, so that a stated length alone takes none. A small body that needs no
    /// waiting is free, and is routed however full the budget is.
    fn append(&mut self, data: &[u8], beside: usize) -> Result<(), Refusal> {
        let length = self.body.len() + data.len();
        if length > self.body.capacity() {
            let capacity = (2 * self.body.capacity()).min(self.most_needed).max(length);
            if capacity > FREE_BYTES {
                self.memory.charge(capacity + beside)?;
            }
            self.body.reserve_exact(capacity - self.body.len());
        }
        self.body.extend_from_slice(data);
        Ok(())
    }
}
