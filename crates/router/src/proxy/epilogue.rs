//! The end of an HTTP/1 body, where that must wait for hyper to write out what came before.

use std::io;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;
use hyper::body::Frame;

use super::fields;
use crate::net::Wire;

pub type NextFrame = Option<io::Result<Frame<Bytes>>>;

pub enum Epilogue {
    /// hyper would send only those trailers that a `Trailer` header announced, so the router writes them.
    Trailers(HeaderMap),
    /// On an error hyper drops what it has buffered, which may include the response's head.
    Cut,
}

impl Epilogue {
    pub fn begin(self, wire: &Wire, cx: &Context<'_>) -> Box<Self> {
        wire.await_flush(cx);
        Box::new(self)
    }

    pub fn poll(&self, wire: &Wire, cx: &Context<'_>) -> Poll<NextFrame> {
        if wire.is_awaiting_flush() {
            wire.await_flush(cx);
            return Poll::Pending;
        }
        Poll::Ready(match self {
            Epilogue::Trailers(trailers) => {
                // hyper now writes "0\r\n\r\n", of which only the last line is still wanted.
                wire.insert(&fields::as_http1("0", trailers));
                wire.skip_next("0\r\n".len());
                None
            }
            Epilogue::Cut => Some(Err(cut())),
        })
    }
}

pub fn cut() -> io::Error {
    io::Error::other("the body was cut short")
}

/// Drops the fields that must not come after a body, because they frame or route it.
pub fn clean_trailers(trailers: &mut HeaderMap) {
    let is_unfit = |name: &str| {
        fields::is_hop_by_hop(name)
            || fields::is_set_by_router(name)
            || matches!(name, "content-length" | "host" | "trailer")
    };
    while let Some(name) = trailers.keys().find(|name| is_unfit(name.as_str())).cloned() {
        trailers.remove(name);
    }
}
