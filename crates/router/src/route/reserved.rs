//! Keeps callers away from the path on which an app is told to release keys.

use super::key::decode;
use super::refusal::{Code, Refusal};

/// On the release call, and on no other request.
pub const RELEASE: &str = "x-ring-release";

/// A path, in all the spellings that some server takes for it.
pub struct ReservedPath {
    segments: Vec<Vec<u8>>,
}

impl ReservedPath {
    pub fn new(path: &str) -> Self {
        let path = path.split('?').next().unwrap_or_default();
        Self { segments: segments(&decode(path.as_bytes()), Reading::ALL[0]) }
    }

    #[inline]
    pub fn check(&self, path: &[u8]) -> Result<(), Refusal> {
        let last = self.segments.last().map_or(&[][..], Vec::as_slice);
        let is_unlike = !last.is_empty()
            && !path.contains(&b'%')
            && !path.windows(last.len()).any(|part| part.eq_ignore_ascii_case(last));
        if is_unlike || !(self.matches(path) || without_host(path).is_some_and(|path| self.matches(path))) {
            return Ok(());
        }
        Err(Refusal::new(
            Code::ReservedPath,
            "this path is the ring's exclusive.releasePath, which only the member's own sidecar may call",
        ))
    }

    /// A server may resolve dot segments before it decodes or after, and some decode twice.
    #[cold]
    fn matches(&self, path: &[u8]) -> bool {
        let decoded = decode(path);
        let is_same = |path: &[u8]| Reading::ALL.iter().any(|how| self.is(&segments(path, *how)));
        let resolved_first = |how: &Reading| is_same(&decode(&segments(path, *how).join(&b'/')));
        is_same(&decoded) || is_same(&decode(&decoded)) || Reading::ALL.iter().any(resolved_first)
    }

    /// Some frameworks take an extension, as in `release.json`, for the format of the answer.
    fn is(&self, segments: &[Vec<u8>]) -> bool {
        let (Some((last, start)), Some((own_last, own_start))) =
            (segments.split_last(), self.segments.split_last())
        else {
            return segments == self.segments;
        };
        start == own_start && matches!(last.strip_prefix(&**own_last), Some([] | [b'.', ..]))
    }
}

/// A server that reads the target as a URL takes `//host/path` for `/path`.
fn without_host(path: &[u8]) -> Option<&[u8]> {
    let is_slash = |byte: &u8| matches!(byte, b'/' | b'\\');
    let slashes = path.iter().position(|byte| !is_slash(byte)).filter(|slashes| *slashes > 1)?;
    let host = path[slashes..].iter().position(is_slash)?;
    Some(&path[slashes + host..])
}

/// Where servers differ.
#[derive(Clone, Copy)]
struct Reading {
    /// `a//..` is `a`, and not the root.
    counts_empty_segments: bool,
    splits_at_backslash: bool,
}

impl Reading {
    const ALL: [Self; 4] = [
        Self { counts_empty_segments: false, splits_at_backslash: true },
        Self { counts_empty_segments: false, splits_at_backslash: false },
        Self { counts_empty_segments: true, splits_at_backslash: true },
        Self { counts_empty_segments: true, splits_at_backslash: false },
    ];
}

/// In lower case, with dot segments resolved, and without parameters or empty segments.
fn segments(path: &[u8], how: Reading) -> Vec<Vec<u8>> {
    let path = path.split(|byte| b"#?\0".contains(byte)).next().unwrap_or_default();
    let mut kept = Vec::new();
    for segment in path.split(|byte| *byte == b'/' || (how.splits_at_backslash && *byte == b'\\')) {
        match segment.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii() {
            b"." => {}
            b"" if !how.counts_empty_segments => {}
            b".." => drop(kept.pop()),
            name => kept.push(name.to_ascii_lowercase()),
        }
    }
    kept.retain(|segment| !segment.is_empty());
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_refused_and_no_other_path() {
        let reserved = ReservedPath::new("/ring/release");
        for path in [
            "/ring/release",
            "/ring/release/",
            "//ring///release",
            "/RING/Release",
            "/ring/%72elease",
            "/ring%2Frelease",
            "/ring/%2572elease",
            "/x/../ring/./release",
            "/x/%2e%2e/ring/release",
            "/a%2Fb/../ring/release",
            "/ring/release//..",
            "/a\\b/../ring/release",
            "/ring\\release",
            "/ring;a=1/release;b",
            "/x/..;/ring/release",
            "/ring/release#x",
            "/ring/release%20",
            "/../ring/release",
            "//host/ring/release",
            "///host:80/ring/%72elease",
            "/\\host\\ring/release",
            "/ring/release.json",
        ] {
            assert!(reserved.check(path.as_bytes()).is_err(), "{path}");
        }
        for path in [
            "/",
            "/ring",
            "/release",
            "/ring/releases",
            "/ring/release/notes",
            "/a/ring/release",
            "//a/b/ring/release",
            "/%",
        ] {
            assert_eq!(reserved.check(path.as_bytes()), Ok(()), "{path}");
        }
    }
}
