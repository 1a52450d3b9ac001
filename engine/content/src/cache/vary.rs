//! Which requests a stored response is for.

use std::hash::{DefaultHasher, Hash, Hasher};

use ringway_config::VaryOn;
use ringway_protocols::message::Head;

use crate::coding::quality;
use crate::fields::items;

/// The most fields that a response may vary on.
const MAX_FIELDS: usize = 32;
/// The registered content codings.
const CODINGS: [&str; 13] = [
    "aes128gcm",
    "br",
    "compress",
    "dcb",
    "dcz",
    "deflate",
    "exi",
    "gzip",
    "identity",
    "pack200-gzip",
    "x-compress",
    "x-gzip",
    "zstd",
];

/// Values are kept and compared whole, so no collision can show one user another's variant.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Selector {
    door: u8,
    /// Each name, sorted, with the values that the request had.
    fields: Vec<(Vec<u8>, Vec<Vec<u8>>)>,
    /// If it varies on `accept-encoding`: its codings. Any client that takes those gets it.
    codings: Option<Vec<&'static str>>,
    /// Whether a request without `accept-encoding` takes them, as RFC 9110 allows.
    trusts_silence: bool,
}

impl Selector {
    /// `None` if the response varies on more than `limit` allows.
    pub fn new((request, door): (&Head, u8), response: &Head, limit: VaryOn) -> Option<Self> {
        let mut selector = Self {
            door,
            fields: Vec::new(),
            codings: None,
            trusts_silence: limit == VaryOn::Usual,
        };
        for (count, name) in items(response, "vary").map(<[u8]>::to_ascii_lowercase).enumerate() {
            let is_name =
                name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte));
            match (&name[..], limit) {
                _ if !is_name || count == MAX_FIELDS => return None,
                (_, VaryOn::Nothing) => return None,
                (b"accept-encoding", _) => selector.codings = Some(codings(response)?),
                (b"referer" | b"origin", _) | (_, VaryOn::Any) => {
                    let values = request.get_all(&name).map(<[u8]>::to_vec).collect();
                    selector.fields.push((name, values));
                }
                _ => return None,
            }
        }
        selector.fields.sort();
        Some(selector)
    }

    #[inline]
    pub fn matches(&self, request: &Head, door: u8) -> bool {
        self.door == door
            && self.fields.iter().all(|(name, values)| request.get_all(name).eq(values))
            && self.codings.as_ref().is_none_or(|codings| self.is_accepted(request, codings))
    }

    fn is_accepted(&self, request: &Head, codings: &[&str]) -> bool {
        let of = |coding: &str| quality(request, coding.as_bytes());
        match codings {
            [] => of("identity") != Some(0),
            _ if request.get("accept-encoding").is_none() => self.trusts_silence,
            _ => codings.iter().all(|coding| of(coding).is_some_and(|quality| quality > 0)),
        }
    }

    /// Whether a response with this selector makes one with `older` useless. A server that has
    /// changed what it varies on has outdated all its variants.
    pub fn replaces(&self, older: &Self) -> bool {
        let is_alike = self.codings.is_some() == older.codings.is_some()
            && self
                .fields
                .iter()
                .map(|field| &field.0)
                .eq(older.fields.iter().map(|field| &field.0));
        self.door == older.door
            && (!is_alike || (&self.fields, &self.codings) == (&older.fields, &older.codings))
    }

    pub fn bytes(&self) -> usize {
        let texts = self.fields.iter().flat_map(|(name, values)| values.iter().chain([name]));
        texts.map(|text| text.len() + 2 * size_of_val(text)).sum()
    }

    /// For listings. It is 0 if the response does not vary.
    pub fn digest(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        if self.fields.is_empty() && self.codings.is_none() { 0 } else { hasher.finish() }
    }
}

/// `None` if one is unknown.
fn codings(response: &Head) -> Option<Vec<&'static str>> {
    let known =
        |item: &[u8]| CODINGS.into_iter().find(|name| item.eq_ignore_ascii_case(name.as_bytes()));
    items(response, "content-encoding")
        .map(known)
        .filter(|&name| name != Some("identity"))
        .collect()
}
