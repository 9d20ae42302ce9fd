//! The workloads. Each differs from the main one in one way.

use crate::layout::FIRST_MEMBER_PORT;
use crate::routing::Job;

pub const KEYS: usize = 4096;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Case {
    Main,
    OneConnection,
    LargeBodies,
    NewConnections,
    Http2,
    ManyMembers,
    UrlKey,
    CookieSession,
    SmallJson,
    LargeJson,
    /// Only for `--memory`: upgrades and event streams.
    #[value(skip)]
    Streams,
}

impl Case {
    pub fn title(self) -> &'static str {
        match self {
            Case::Main => "64 connections, 4,096 keys, 128-byte bodies, 8 members",
            Case::OneConnection => "One connection",
            Case::LargeBodies => "64 KiB bodies",
            Case::NewConnections => "A new connection per request",
            Case::Http2 => "HTTP/2 callers, 8 connections of 8 streams",
            Case::ManyMembers => "1,000 members",
            Case::UrlKey => "The URL as the key",
            Case::CookieSession => "Cookie sessions, of which one request in 16 is the first",
            Case::SmallJson => "A key at the end of 1 KiB of JSON",
            Case::LargeJson => "A key at the end of 256 KiB of JSON",
            Case::Streams => "Quiet streams",
        }
    }

    /// What the proxies do, if that is not to hash a header or a query parameter.
    pub fn job(self) -> Option<Job> {
        match self {
            Case::UrlKey => Some(Job::Url),
            Case::CookieSession => Some(Job::Cookie),
            Case::SmallJson => Some(Job::Json(1024)),
            Case::LargeJson => Some(Job::Json(256 * 1024)),
            _ => None,
        }
    }

    pub fn connections(self) -> usize {
        if self == Case::OneConnection { 1 } else { 64 }
    }

    pub fn body_bytes(self) -> usize {
        if self == Case::LargeBodies { 64 * 1024 } else { 128 }
    }

    pub fn member_ports(self) -> std::ops::Range<u16> {
        let members = match self {
            Case::ManyMembers => 1000,
            Case::Streams => 1,
            _ => 8,
        };
        FIRST_MEMBER_PORT..FIRST_MEMBER_PORT + members
    }

    /// h2load can vary the target but not a header, so there the key is a query parameter.
    pub fn has_key_in_query(self) -> bool {
        self == Case::Http2
    }
}
