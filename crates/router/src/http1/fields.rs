//! Header fields in the order and spelling in which they came. They are spans of one buffer, so that a head
//! is copied once and no field needs an allocation.

/// Room for the fields that a proxy adds, so that adding them does not move the buffers.
const SPARE_BYTES: usize = 160;
const SPARE_FIELDS: usize = 6;

macro_rules! names {
    ($($variant:ident: $text:literal,)*) => {
        /// The fields that HTTP gives a meaning to in a proxy. Each is recognised once, when it is read.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Name { Other, $($variant),* }

        impl Name {
            #[inline]
            fn of(name: &[u8]) -> Self {
                $(if name.len() == $text.len() && is_token(name, $text.as_bytes()) {
                    return Self::$variant;
                })*
                Self::Other
            }

            pub fn text(self) -> &'static str {
                match self { Self::Other => "", $(Self::$variant => $text),* }
            }
        }
    };
}

names! {
    Connection: "connection",
    ContentDisposition: "content-disposition",
    ContentLength: "content-length",
    ContentType: "content-type",
    Cookie: "cookie",
    Date: "date",
    Expect: "expect",
    ForwardedFor: "x-forwarded-for",
    Host: "host",
    Http2Settings: "http2-settings",
    KeepAlive: "keep-alive",
    MaxForwards: "max-forwards",
    ProxyAuthenticate: "proxy-authenticate",
    ProxyAuthorization: "proxy-authorization",
    ProxyConnection: "proxy-connection",
    Te: "te",
    Trailer: "trailer",
    TransferEncoding: "transfer-encoding",
    Upgrade: "upgrade",
}

/// Compares a field's name with a known one of the same length. Setting bit 5 makes letters lower case, and
/// turns no other character of a name into a letter, a digit or a hyphen.
#[inline(always)]
fn is_token(name: &[u8], known: &[u8]) -> bool {
    name.iter().zip(known).fold(0, |differs, (byte, known)| differs | ((byte | 0x20) ^ known)) == 0
}

impl Name {
    /// Whether it describes one connection, even if `Connection` does not list it (RFC 9110, section 7.6.1).
    pub fn is_hop_by_hop(self) -> bool {
        use Name::*;
        matches!(self, Connection | KeepAlive | Te | TransferEncoding | Upgrade | Http2Settings)
            || matches!(self, ProxyConnection | ProxyAuthenticate | ProxyAuthorization)
    }

    pub fn is_framing(self) -> bool {
        matches!(self, Name::ContentLength | Name::TransferEncoding)
    }
}

/// A part of the buffer of a [`Fields`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    /// Where `part`, a slice of `whole`, lies in it.
    #[inline]
    pub(super) fn of(part: &[u8], whole: &[u8]) -> Self {
        if part.is_empty() {
            return Self::default();
        }
        let start = (part.as_ptr().addr() - whole.as_ptr().addr()) as u32;
        Self { start, end: start + part.len() as u32 }
    }

    #[inline]
    pub(super) fn within(self, text: &[u8]) -> &[u8] {
        &text[self.start as usize..self.end as usize]
    }
}

#[derive(Clone, Copy, Debug)]
struct Entry {
    known: Name,
    name: Span,
    value: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    pub known: Name,
    pub name: &'a [u8],
    pub value: &'a [u8],
}

impl Field<'_> {
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name.as_bytes())
    }
}

/// Names and values that are added must be valid ones: they are written as they are.
#[derive(Clone, Debug, Default)]
pub struct Fields {
    text: Vec<u8>,
    entries: Vec<Entry>,
    /// A bit for each [`Name`] that has ever been here, which makes looking for an absent one free.
    seen: u32,
}

impl Fields {
    pub fn with_capacity(fields: usize, bytes: usize) -> Self {
        let text = Vec::with_capacity(bytes + SPARE_BYTES);
        Self { text, entries: Vec::with_capacity(fields + SPARE_FIELDS), seen: 0 }
    }

    /// Copies `text`, and takes the fields that httparse has `found` in `parsed`, which has the same layout.
    #[inline]
    pub(super) fn parsed(text: &[u8], parsed: &[u8], found: &[httparse::Header<'_>]) -> Self {
        let mut fields = Self::with_capacity(found.len(), text.len());
        fields.text.extend_from_slice(text);
        fields.entries.extend(found.iter().map(|field| {
            let (name, known) = (field.name.as_bytes(), Name::of(field.name.as_bytes()));
            fields.seen |= 1 << known as u32;
            Entry { known, name: Span::of(name, parsed), value: Span::of(field.value, parsed) }
        }));
        fields
    }

    #[inline]
    pub(super) fn store(&mut self, bytes: &[u8]) -> Span {
        let start = self.text.len() as u32;
        self.text.extend_from_slice(bytes);
        Span { start, end: self.text.len() as u32 }
    }

    #[inline]
    pub(super) fn text(&self, span: Span) -> &[u8] {
        span.within(&self.text)
    }

    /// Whether a framing field came with space before its colon.
    pub(super) fn has_spaced_framing(&self) -> bool {
        let mut framing = self.entries.iter().filter(|entry| entry.known.is_framing());
        framing.any(|entry| self.text.get(entry.name.end as usize) != Some(&b':'))
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// About how many bytes the head takes when it is written.
    pub fn size(&self) -> usize {
        self.text.len() + self.entries.len() * ": \r\n".len()
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Field<'_>> {
        self.entries.iter().map(|entry| entry.field(&self.text))
    }

    #[inline]
    pub fn all(&self, name: Name) -> impl Iterator<Item = &[u8]> {
        let entries = if self.seen & (1 << name as u32) == 0 { &[] } else { &self.entries[..] };
        entries.iter().filter(move |entry| entry.known == name).map(|entry| self.text(entry.value))
    }

    #[inline]
    pub fn get(&self, name: Name) -> Option<&[u8]> {
        self.all(name).next()
    }

    /// The values of a field that has no [`Name`], or may have none.
    #[inline]
    pub fn named<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        let is_wanted = move |entry: &&Entry| {
            (entry.name.end - entry.name.start) as usize == name.len()
                && self.text(entry.name).eq_ignore_ascii_case(name.as_bytes())
        };
        self.entries.iter().filter(is_wanted).map(|entry| self.text(entry.value))
    }

    #[inline]
    pub fn has_token(&self, name: Name, token: &str) -> bool {
        self.all(name).any(|value| tokens(value).any(|found| found.eq_ignore_ascii_case(token.as_bytes())))
    }

    #[inline]
    pub fn append(&mut self, name: &str, value: &[u8]) {
        let known = Name::of(name.as_bytes());
        self.seen |= 1 << known as u32;
        let entry = Entry { known, name: self.store(name.as_bytes()), value: self.store(value) };
        self.entries.push(entry);
    }

    /// Leaves one field of this name, in the place and the spelling of the first. A new `Host` comes first.
    pub fn set(&mut self, name: Name, value: &[u8]) {
        if self.get(name).is_none() {
            self.append(name.text(), value);
            return self.entries.rotate_right(usize::from(name == Name::Host));
        }
        let mut value = Some(self.store(value));
        self.entries
            .retain_mut(|entry| entry.known != name || value.take().map(|new| entry.value = new).is_some());
    }

    /// Gives each field of this name the value that `edit` makes of its own, if that makes one.
    pub fn edit(&mut self, name: &str, edit: impl Fn(&[u8]) -> Option<Vec<u8>>) {
        for index in 0..self.entries.len() {
            let field = self.entries[index].field(&self.text);
            if let Some(value) = field.is(name).then(|| edit(field.value)).flatten() {
                self.entries[index].value = self.store(&value);
            }
        }
    }

    /// Makes one field of all that have this name.
    pub fn join(&mut self, name: Name, separator: &[u8]) {
        if self.all(name).nth(1).is_some() {
            let joined = self.all(name).collect::<Vec<_>>().join(separator);
            self.set(name, &joined);
        }
    }

    #[inline]
    pub fn retain(&mut self, mut keep: impl FnMut(Field<'_>) -> bool) {
        self.entries.retain(|entry| keep(entry.field(&self.text)));
    }
}

impl Entry {
    #[inline]
    fn field<'a>(&self, text: &'a [u8]) -> Field<'a> {
        Field { known: self.known, name: self.name.within(text), value: self.value.within(text) }
    }
}

/// The items of a comma-separated value.
pub fn tokens(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|byte| *byte == b',').map(<[u8]>::trim_ascii)
}
