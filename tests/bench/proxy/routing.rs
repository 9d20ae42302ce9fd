//! The cases for `routing`: the same job for Ringward and HAProxy, and a check that both really do it.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::layout::FIRST_MEMBER_PORT;

/// One request in so many starts a new session.
const NEW_SESSIONS: usize = 16;

#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Url,
    Cookie,
    /// The key is the last field of a body of about this many bytes, so all of it has to be read.
    Json(usize),
}

impl Job {
    pub fn for_ringward(self) -> Value {
        match self {
            Job::Url => json!({"keys": [{"request": "uri"}]}),
            Job::Cookie => json!({"sessions": {"cookie": "ringward"}}),
            Job::Json(_) => json!({"keys": [{"json": "/user"}]}),
        }
    }

    pub fn for_haproxy(self) -> &'static str {
        match self {
            Job::Url => "balance uri whole",
            Job::Cookie => "balance leastconn\ncookie ringward insert indirect nocache httponly",
            Job::Json(_) => "option http-buffer-request\nbalance hash req.body,json_query('$.user')",
        }
    }

    /// What HAProxy needs to hold a whole request.
    pub fn buffer_bytes(self) -> usize {
        match self {
            Job::Json(bytes) if bytes > 8 * 1024 => bytes + 16 * 1024,
            _ => 16 * 1024,
        }
    }

    /// Large bodies have fewer keys, or the load generator would be busy with its cache misses.
    pub fn requests(self, keys: usize) -> impl Iterator<Item = String> {
        let keys = if self.buffer_bytes() > 16 * 1024 { 64 } else { keys };
        (0..keys).map(move |number| self.request(number))
    }

    fn request(self, number: usize) -> String {
        let start = |method: &str, target: &str| format!("{method} {target} HTTP/1.1\r\nHost: app.test\r\n");
        match self {
            Job::Url => start("GET", &format!("/images/products/{number}.jpg?width=640")) + "\r\n",
            Job::Cookie if number % NEW_SESSIONS == NEW_SESSIONS - 1 => start("GET", "/") + "\r\n",
            Job::Cookie => {
                let port = usize::from(FIRST_MEMBER_PORT) + number % 8;
                start("GET", "/") + &format!("Cookie: theme=dark; ringward=m{port}; sid=3f9c{number}\r\n\r\n")
            }
            Job::Json(bytes) => {
                let line = "Please look at this \"report\" again, and say in a few words what has changed.\n";
                let message = json!({"role": "user", "content": line.repeat(4)});
                let messages = vec![&message; (bytes - 64) / (message.to_string().len() + 1)];
                let body =
                    json!({"model": "m", "messages": messages, "user": format!("user-{number}")}).to_string();
                let fields = format!("Content-Type: application/json\r\nContent-Length: {bytes}\r\n");
                format!("{}{fields}\r\n{body}{}", start("POST", "/v1/chat"), " ".repeat(bytes - body.len()))
            }
        }
    }

    /// A proxy that does not find a key falls back to round robin, which would be less work.
    pub fn check(self, port: u16) -> Result<()> {
        let mut members = BTreeSet::new();
        for request in self.requests(8).take(8) {
            let answered = (0..4).map(|_| member_of(port, &request)).collect::<Result<BTreeSet<_>>>()?;
            ensure!(answered.len() == 1, "the proxy on port {port} sent one request to {answered:?}");
            members.extend(answered);
        }
        ensure!(members.len() > 2, "the proxy on port {port} sent 8 keys to {members:?}");
        Ok(())
    }
}

fn member_of(port: u16, request: &str) -> Result<String> {
    let mut connection = TcpStream::connect(("127.0.0.1", port))?;
    connection.write_all(request.as_bytes())?;
    let mut head =
        BufReader::new(connection).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    head.find(|line| line.starts_with("x-member:")).context("no member answered")
}
