//! `ringward lookup --url`: the key, source and owner of a sample request.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use anyhow::{Context, anyhow};
use ringward_ring::Ring;
use ringward_router::{Explanation, Limits, SampleRequest, explain};
use serde::Serialize;

use crate::input;
use crate::output::{self, Format, JsonKey, Stdout, printable, printable_bytes};

#[derive(clap::Args)]
#[command(next_help_heading = "Looking up a request instead of keys")]
pub struct RequestArgs {
    /// The request's URL or path. Prints its key, where the key was found, and the owner
    #[arg(long, conflicts_with_all = ["keys", "position", "replicas"])]
    pub url: Option<String>,

    /// A header of the request; may be repeated
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE", requires = "url")]
    headers: Vec<OsString>,

    /// The request's body, or @FILE (@- for standard input); taken as JSON unless you set another
    /// Content-Type
    #[arg(short, long, value_name = "BODY", requires = "url")]
    data: Option<OsString>,

    /// The request's method [default: GET, or POST with --data]
    #[arg(short = 'X', long, requires = "url")]
    method: Option<String>,

    /// The address that the request comes from [default: 127.0.0.1]
    #[arg(long, value_name = "ADDRESS", requires = "url")]
    client_ip: Option<IpAddr>,
}

impl RequestArgs {
    pub fn body_file(&self) -> Option<&Path> {
        let name = self.data.as_ref()?.as_bytes().strip_prefix(b"@")?;
        Some(Path::new(std::ffi::OsStr::from_bytes(name)))
    }

    fn request(&self, url: &str, limits: &Limits) -> anyhow::Result<SampleRequest> {
        // As with curl, `example.com/a` is a URL.
        let has_scheme = url.split_once("://").is_some_and(|(scheme, _)| !scheme.contains(['/', '?']));
        let is_complete = has_scheme || url.starts_with('/') || url == "*";
        let mut request = SampleRequest::new(if is_complete { url.into() } else { format!("http://{url}") });
        request.headers = self.headers.iter().cloned().map(OsString::into_vec).collect();
        request.peer = self.client_ip.unwrap_or(request.peer);
        if let Some(data) = &self.data {
            request.method = "POST".into();
            request.body = match self.body_file() {
                Some(path) => read_body(path, limits)
                    .with_context(|| format!("cannot read {}", input::source_name(path)))?,
                None => data.as_bytes().into(),
            };
            if !request.headers.iter().any(|line| line.to_ascii_lowercase().starts_with(b"content-type:")) {
                request.headers.push("Content-Type: application/json".into());
            }
        }
        request.method = self.method.clone().unwrap_or(request.method);
        Ok(request)
    }
}

/// One byte past the limit shows that there is more.
fn read_body(path: &Path, limits: &Limits) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if input::is_stdin(path) { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut body = Vec::new();
    source.take(limits.key_body_bytes + 1).read_to_end(&mut body)?;
    Ok(body)
}

#[derive(Serialize)]
struct Answer<'a> {
    #[serde(flatten)]
    key: Option<JsonKey<'a>>,
    source: &'a str,
    /// `None` if any member may take the request.
    owner: Option<&'a str>,
    address: Option<&'a str>,
}

pub fn answer(ring: &Ring, args: &RequestArgs, url: &str, format: Format) -> anyhow::Result<()> {
    let limits = Limits::default();
    let explained = explain(ring, &args.request(url, &limits)?, &limits);
    let Explanation { key, source, member, hint, .. } =
        explained.map_err(|refused| anyhow!("the router would answer {refused}"))?;
    hint.iter().for_each(output::note);
    member.iter().for_each(|member| input::note_if_unavailable(ring, *member));
    let member = member.map(|member| &ring.members()[member]);

    let mut out = Stdout::new();
    if format == Format::Json {
        let (owner, address) = member.map(|member| (member.name.as_str(), member.address.as_str())).unzip();
        output::write_json(
            &mut out,
            &Answer { key: key.as_deref().map(JsonKey::new), source: &source, owner, address },
        )?;
    } else {
        writeln!(out, "Key:     {}", key.as_deref().map_or("(none)".into(), printable_bytes))?;
        writeln!(out, "Source:  {}", printable(&source))?;
        writeln!(out, "Owner:   {}", member.map_or("(any member)".into(), |member| printable(&member.name)))?;
    }
    Ok(out.flush()?)
}
