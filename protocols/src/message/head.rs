//! A message head in one arena.

use std::fmt;
use std::ops::Range;

use super::{BodySize, Method, Version, syntax};

/// The head of a request or a response, or a block of trailers.
///
/// All text lives in one arena, which [`clear`](Self::clear) keeps, so a head that is reused stops
/// allocating. Edits append to the arena; what they replace is reclaimed by the next `clear`.
///
/// A head is always safe to write out: names are lower-case tokens, and no part of it holds CR, LF
/// or NUL. Look-ups take lower-case names.
#[derive(Clone, Default)]
pub struct Head {
    pub(crate) arena: Vec<u8>,
    pub(crate) fields: Vec<Field>,
    pub(crate) method: Method,
    /// Meaningful only for [`Method::Other`].
    pub(crate) method_name: Span,
    pub(crate) target: Span,
    pub(crate) reason: Span,
    pub(crate) status: u16,
    /// How much of the arena is an HTTP/1 head as it arrived.
    pub(crate) http1_bytes: u32,
    /// The target is absolute only because HTTP/2 always names a scheme and an authority. HTTP/1
    /// sends its path alone.
    pub has_implied_origin: bool,
    /// The version the message arrived in, or is to be sent in.
    pub version: Version,
    /// The body that follows. It outranks any `content-length` among the fields.
    pub body: BodySize,
    /// Only the close of its connection ends the body, so nobody can tell whether it is whole.
    pub ends_with_close: bool,
    /// A request asks to switch protocols, or a 101 response agrees to.
    pub upgrade: bool,
    /// The client may wait for `100 Continue` before it sends the body.
    pub expects_continue: bool,
}

/// Why an edit of a [`Head`] was refused. The head is unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HeadError {
    #[error("the method is empty or has a character that is not allowed in one")]
    Method,
    #[error("the target is empty, or has a space, a control, a `#` or a non-ASCII byte")]
    Target,
    #[error("the status is not between 100 and 999")]
    Status,
    #[error("the reason phrase has a control character")]
    Reason,
    #[error("the field name is empty or has a character that is not allowed in one")]
    FieldName,
    #[error("the field value has a control character")]
    FieldValue,
    /// The head would outgrow [`Head::MAX_BYTES`].
    #[error("the head would be larger than 256 MiB")]
    TooLarge,
}

impl Head {
    /// The most text a head holds, replaced text included.
    pub const MAX_BYTES: usize = 256 << 20;

    /// An empty head. It does not allocate until it is filled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes this an empty head again, keeping its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.arena.clear();
        self.fields.clear();
        self.method = Method::Get;
        self.target = Span::default();
        self.reason = Span::default();
        self.status = 0;
        self.http1_bytes = 0;
        self.has_implied_origin = false;
        self.version = Version::Http11;
        self.body = BodySize::None;
        self.ends_with_close = false;
        self.upgrade = false;
        self.expects_continue = false;
    }

    /// Makes this a copy of `other`, in the memory that it has.
    #[inline]
    pub fn copy_from(&mut self, other: &Self) {
        self.arena.clone_from(&other.arena);
        self.fields.clone_from(&other.fields);
        let (arena, fields) = (std::mem::take(&mut self.arena), std::mem::take(&mut self.fields));
        *self = Self { arena, fields, ..*other };
    }

    /// The heap memory held, so that a pool can let go of a head that grew large.
    pub fn capacity_bytes(&self) -> usize {
        self.arena.capacity() + self.fields.capacity() * size_of::<Field>()
    }

    /// Where its text and its list of fields begin, for fetching them into the CPU's cache.
    #[inline]
    pub fn memory(&self) -> [*const u8; 2] {
        [self.arena.as_ptr(), self.fields.as_ptr().cast()]
    }

    /// The request's method; `GET` until one is set.
    #[inline]
    pub fn method(&self) -> Method {
        self.method
    }

    /// The method as it is spelled on the wire.
    #[inline]
    pub fn method_bytes(&self) -> &[u8] {
        self.method.name().map_or_else(|| self.text(self.method_name), str::as_bytes)
    }

    /// Sets the method from its name.
    pub fn set_method(&mut self, name: impl AsRef<[u8]>) -> Result<(), HeadError> {
        let name = name.as_ref();
        let method = Method::from_bytes(name);
        if method == Method::Other {
            require(syntax::is_token(name), HeadError::Method)?;
            self.method_name = self.store(name)?;
        }
        self.method = method;
        Ok(())
    }

    /// The request target, in any of its four forms; `/` until one is set.
    #[inline]
    pub fn target(&self) -> &[u8] {
        if self.target.is_empty() { b"/" } else { self.text(self.target) }
    }

    /// Sets the request target. It is not compared with `host`.
    pub fn set_target(&mut self, target: impl AsRef<[u8]>) -> Result<(), HeadError> {
        require(syntax::is_target(target.as_ref()), HeadError::Target)?;
        self.target = self.store(target.as_ref())?;
        Ok(())
    }

    /// The response's status, from 100 to 999; 200 until one is set.
    #[inline]
    pub fn status(&self) -> u16 {
        if self.status == 0 { 200 } else { self.status }
    }

    /// Sets the status, and leaves the reason phrase as it is.
    pub fn set_status(&mut self, status: u16) -> Result<(), HeadError> {
        require((100..=999).contains(&status), HeadError::Status)?;
        self.status = status;
        Ok(())
    }

    /// Whether this response is a 1xx that another response follows, which 101 is not.
    #[inline]
    pub fn is_interim(&self) -> bool {
        matches!(self.status, 100 | 102..=199)
    }

    /// The reason phrase, which may be empty.
    #[inline]
    pub fn reason(&self) -> &[u8] {
        self.text(self.reason)
    }

    /// Sets the reason phrase.
    pub fn set_reason(&mut self, reason: impl AsRef<[u8]>) -> Result<(), HeadError> {
        require(syntax::is_text(reason.as_ref()), HeadError::Reason)?;
        self.reason = self.store(reason.as_ref())?;
        Ok(())
    }

    /// Every field's name and value, in order.
    #[inline]
    pub fn fields(&self) -> impl DoubleEndedIterator<Item = (&[u8], &[u8])> + ExactSizeIterator {
        self.fields.iter().map(|field| (self.text(field.name), self.text(field.value)))
    }

    /// The name and value of the field at `index`. Panics if there are not that many.
    #[inline]
    pub fn field(&self, index: usize) -> (&[u8], &[u8]) {
        (self.text(self.fields[index].name), self.text(self.fields[index].value))
    }

    /// Replaces the value of the field at `index`, in its place. Panics if there are not that many.
    pub fn set_value(&mut self, index: usize, value: impl AsRef<[u8]>) -> Result<(), HeadError> {
        require(syntax::is_text(value.as_ref()), HeadError::FieldValue)?;
        self.fields[index].value = self.store(syntax::trim(value.as_ref()))?;
        Ok(())
    }

    /// How many fields there are.
    #[inline]
    pub fn field_count(&self) -> usize {
        self.fields.len()
    }

    /// The value of the first field with this lower-case name.
    #[inline]
    pub fn get(&self, name: impl AsRef<[u8]>) -> Option<&[u8]> {
        self.get_all(name).next()
    }

    /// The values of all fields with this lower-case name, in order.
    #[inline]
    pub fn get_all(&self, name: impl AsRef<[u8]>) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.fields().filter(move |(found, _)| *found == name.as_ref()).map(|(_, value)| value)
    }

    /// Adds a field after the others. The name is lower-cased and the value is trimmed.
    pub fn append(
        &mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<(), HeadError> {
        let field = self.store_field(name.as_ref(), value.as_ref())?;
        self.fields.push(field);
        Ok(())
    }

    /// Like [`append`](Self::append), but keeps white space at the value's end, as a rule's author
    /// wrote it. HTTP/1 can carry that; an encoder for a version that cannot must trim it.
    pub fn append_padded(&mut self, name: &[u8], value: &[u8]) -> Result<(), HeadError> {
        let padding = value.len() - value.trim_ascii_end().len();
        let mut field = self.store_field(name, value)?;
        if padding > 0 {
            field.value = self.store(value.trim_ascii_start())?;
        }
        self.fields.push(field);
        Ok(())
    }

    /// Like [`append`](Self::append), but first removes all fields with that name.
    pub fn set(
        &mut self,
        name: impl AsRef<[u8]>,
        value: impl AsRef<[u8]>,
    ) -> Result<(), HeadError> {
        let field = self.store_field(name.as_ref(), value.as_ref())?;
        let arena = &self.arena;
        self.fields.retain(|old| arena[old.name.range()] != arena[field.name.range()]);
        self.fields.push(field);
        Ok(())
    }

    /// Removes all fields with this lower-case name, and says how many there were.
    pub fn remove(&mut self, name: impl AsRef<[u8]>) -> usize {
        let before = self.fields.len();
        self.retain(|found, _| found != name.as_ref());
        before - self.fields.len()
    }

    /// Keeps the fields for whose name and value `keep` is true.
    pub fn retain(&mut self, mut keep: impl FnMut(&[u8], &[u8]) -> bool) {
        let arena = &self.arena;
        self.fields.retain(|field| keep(&arena[field.name.range()], &arena[field.value.range()]));
    }

    /// The first protocol that `upgrade` names.
    pub fn upgrade_protocol(&self) -> Option<&[u8]> {
        self.get_all("upgrade").flat_map(syntax::list).find(|protocol| !protocol.is_empty())
    }

    /// Whether that is WebSocket.
    pub fn is_websocket(&self) -> bool {
        self.upgrade_protocol().is_some_and(|protocol| protocol.eq_ignore_ascii_case(b"websocket"))
    }

    /// Whether a field is as it arrived in HTTP/1, rather than added or changed since.
    pub(crate) fn came_in_http1(&self, field: &Field) -> bool {
        field.name.end.max(field.value.end) <= self.http1_bytes
    }

    #[inline]
    pub(crate) fn text(&self, span: Span) -> &[u8] {
        &self.arena[span.range()]
    }

    fn store_field(&mut self, name: &[u8], value: &[u8]) -> Result<Field, HeadError> {
        require(syntax::is_token(name), HeadError::FieldName)?;
        require(syntax::is_text(value), HeadError::FieldValue)?;
        let field = Field { name: self.store(name)?, value: self.store(syntax::trim(value))? };
        self.arena[field.name.range()].make_ascii_lowercase();
        Ok(field)
    }

    /// Copies text that the caller has validated into the arena.
    #[inline]
    pub(crate) fn store(&mut self, text: &[u8]) -> Result<Span, HeadError> {
        let start = self.arena.len();
        require(start + text.len() <= Self::MAX_BYTES, HeadError::TooLarge)?;
        self.arena.extend_from_slice(text);
        Ok(Span::new(start..self.arena.len()))
    }
}

impl fmt::Debug for Head {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let version = self.version.as_str();
        if self.status == 0 {
            let (method, target) = (self.method_bytes(), self.target());
            write!(out, "{} {} {version}", method.escape_ascii(), target.escape_ascii())?;
        } else {
            write!(out, "{version} {} {}", self.status, self.reason().escape_ascii())?;
        }
        self.fields().try_for_each(|(name, value)| {
            write!(out, " | {}: {}", name.escape_ascii(), value.escape_ascii())
        })
    }
}

fn require(condition: bool, error: HeadError) -> Result<(), HeadError> {
    if condition { Ok(()) } else { Err(error) }
}

/// Where a field's name and value lie in the arena.
#[derive(Clone, Copy)]
pub(crate) struct Field {
    pub(crate) name: Span,
    pub(crate) value: Span,
}

/// A range of the arena, which is far smaller than 4 GiB.
#[derive(Clone, Copy, Default)]
pub(crate) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    #[inline]
    pub(crate) fn new(range: Range<usize>) -> Self {
        Self { start: range.start as u32, end: range.end as u32 }
    }

    /// Where `part` lies in `whole`. It must be a sub-slice of `whole`, or empty.
    #[inline]
    pub(crate) fn within(whole: &[u8], part: &[u8]) -> Self {
        if part.is_empty() {
            return Self::default();
        }
        let start = part.as_ptr().addr() - whole.as_ptr().addr();
        Self::new(start..start + part.len())
    }

    #[inline]
    pub(crate) fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.start == self.end
    }
}
