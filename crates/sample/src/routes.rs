//! What the sample member answers.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use http::header::{ALLOW, CONNECTION, CONTENT_TYPE};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;

use crate::client::KEY_HEADER;
use crate::handoff::{self, WRITTEN_AT};
use crate::store::{MAX_VALUE_BYTES, Store, StoreFull};

type Answer = Response<Full<Bytes>>;

pub struct Routes {
    name_line: Bytes,
    store: Store,
    pub is_draining: AtomicBool,
}

impl Routes {
    pub fn new(name: &str) -> Self {
        Self { name_line: format!("{name}\n").into(), store: Store::default(), is_draining: false.into() }
    }

    pub async fn answer(&self, request: Request<Incoming>) -> Answer {
        let mut answer = match request.uri().path() {
            "/healthz" => text(StatusCode::OK, "ok\n"),
            "/kv" => self.key_value(request).await,
            _ => {
                // An unread body would cost the caller its kept-alive connection.
                let mut body = request.into_body();
                while let Some(Ok(_)) = body.frame().await {}
                text(StatusCode::OK, self.name_line.clone())
            }
        };
        if self.is_draining.load(Relaxed) {
            answer.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        answer
    }

    async fn key_value(&self, request: Request<Incoming>) -> Answer {
        let (head, body) = request.into_parts();
        let Some(key) = head.headers.get(KEY_HEADER).filter(|key| !key.is_empty()) else {
            return text(StatusCode::BAD_REQUEST, "name the key in the X-Ring-Key header\n");
        };
        match head.method {
            Method::GET => self.get(key, &head.headers).await,
            Method::PUT => self.put(key, body).await,
            _ => {
                let mut answer = text(StatusCode::METHOD_NOT_ALLOWED, "/kv takes GET and PUT\n");
                answer.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, PUT"));
                answer
            }
        }
    }

    async fn get(&self, key: &HeaderValue, headers: &http::HeaderMap) -> Answer {
        // Previous owners are asked even if there is a copy here: a key that moved away and came back
        // may have been written meanwhile.
        if let Some(fetched) = handoff::fetch_newest(key, headers).await
            && let Err(StoreFull) = self.store.adopt(key.as_bytes(), fetched)
        {
            return store_full();
        }
        match self.store.get(key.as_bytes()) {
            Some(value) => {
                let mut answer = Response::new(Full::new(value.bytes));
                let headers = answer.headers_mut();
                headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
                headers.insert(WRITTEN_AT, value.written_at.into());
                answer
            }
            None => text(StatusCode::NOT_FOUND, "this key has no value\n"),
        }
    }

    async fn put(&self, key: &HeaderValue, body: Incoming) -> Answer {
        match Limited::new(body, MAX_VALUE_BYTES).collect().await {
            Ok(body) => match self.store.put(key.as_bytes(), &body.to_bytes()) {
                Ok(()) => text(StatusCode::OK, self.name_line.clone()),
                Err(StoreFull) => store_full(),
            },
            Err(error) if error.is::<LengthLimitError>() => text(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("a value holds at most {MAX_VALUE_BYTES} bytes\n"),
            ),
            Err(_) => text(StatusCode::BAD_REQUEST, "the value was cut short\n"),
        }
    }
}

fn store_full() -> Answer {
    text(StatusCode::INSUFFICIENT_STORAGE, "the sample store is full; restart the member to empty it\n")
}

fn text(status: StatusCode, body: impl Into<Bytes>) -> Answer {
    let mut answer = Response::new(Full::new(body.into()));
    *answer.status_mut() = status;
    answer.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    answer
}
