//! Revalidation and invalidation (RFC 9111, 4.3 and 4.4).

use ringway_protocols::message::{Head, HeadError};

use crate::fields::opaque_tag;

/// A 304 cannot change what describes the stored bytes.
const FIXED: [&[u8]; 6] = [
    b"content-length",
    b"transfer-encoding",
    b"content-encoding",
    b"content-range",
    b"content-md5",
    b"etag",
];

/// Replaces the conditions of `request` with the validators of `stored`.
pub fn ask_if_changed(request: &mut Head, stored: &Head) -> Result<(), HeadError> {
    for (condition, validator) in
        [("if-none-match", "etag"), ("if-modified-since", "last-modified")]
    {
        request.remove(condition);
        stored.get(validator).into_iter().try_for_each(|value| request.append(condition, value))?;
    }
    Ok(())
}

/// `stored`, with those fields taken from `source` that the 304 `news` has. `None` if that is about
/// another entity.
///
/// `source` is `news` itself, or what rules have made of the outcome. Taking no more than that from
/// them keeps a rule that adds a field from adding it again at each revalidation.
pub fn refreshed(stored: &Head, news: &Head, source: &Head) -> Option<Head> {
    let tags = stored.get("etag").zip(news.get("etag"));
    tags.is_none_or(|(old, new)| opaque_tag(old) == opaque_tag(new)).then_some(())?;
    let is_new = |name: &[u8]| {
        // The stored `vary` may name a coding that was applied here.
        let is_kept = FIXED.contains(&name) || name == b"vary";
        !is_kept
            && (news.get(name).is_some()
                || name == b"date"
                || (name == b"expires" && source.get(name).is_some()))
    };
    let mut head = stored.clone();
    head.retain(|name, _| !is_new(name));
    for (name, value) in source.fields().filter(|(name, _)| is_new(name)) {
        head.append(name, value).ok()?;
    }
    for name in crate::fields::items(source, "vary") {
        if !crate::fields::has_item(&head, "vary", name) {
            head.append("vary", name).ok()?;
        }
    }
    Some(head)
}

/// The URLs that a successful unsafe request for `url` has outdated: its own, and those of the same
/// origin that `response` names.
pub fn outdated_by(url: &[u8], response: &Head) -> Vec<Vec<u8>> {
    let slashes = url.iter().enumerate().filter(|&(_, &byte)| byte == b'/');
    let origin = &url[..slashes.map(|(at, _)| at).nth(2).unwrap_or(url.len())];
    let resolve = |reference: &[u8]| match reference.strip_prefix(origin).unwrap_or(reference) {
        [b'/', b'/', ..] => None,
        path @ [b'/', ..] => Some([origin, path].concat()),
        _ => None,
    };
    let named = ["location", "content-location"].into_iter().filter_map(|name| response.get(name));
    named.filter_map(resolve).chain([url.to_vec()]).collect()
}
