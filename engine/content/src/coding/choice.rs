//! Whether a message is compressed, with what, and what its head then says.

use ringway_config::Algorithm;
use ringway_protocols::message::{BodySize, Head, HeadError, Method, Version, thousandths};

use crate::fields::{has_item, items, number, opaque_tag, split_once};

/// Fields that describe the bytes as they were.
const OUTDATED: [&[u8]; 7] = [
    b"content-length",
    b"transfer-encoding",
    b"accept-ranges",
    b"content-md5",
    b"content-digest",
    b"repr-digest",
    b"digest",
];

/// Whether the response to `request` may be compressed at all.
pub fn may_compress_for(request: &Head) -> bool {
    request.version > Version::Http10
        && request.method() != Method::Head
        && !request.get("user-agent").is_some_and(is_broken_browser)
}

/// Of those that call themselves Mozilla/4, only Internet Explorer from 6 SP2 on decodes well.
fn is_broken_browser(agent: &[u8]) -> bool {
    let after = |text: &[u8]| {
        agent.windows(text.len()).position(|part| part == text).map(|at| &agent[at + text.len()..])
    };
    let major = || number(split_once(after(b"MSIE ")?, b'.')?.0);
    agent.starts_with(b"Mozilla/4")
        && !major().is_some_and(|major| major > 6 || (major == 6 && after(b"SV1").is_some()))
}

/// The one of `offered` that the client likes best; of equals, the first.
pub fn choose(request: &Head, offered: impl Iterator<Item = Algorithm>) -> Option<Algorithm> {
    let plain = quality(request, b"identity").unwrap_or(0);
    let rate = |algorithm: Algorithm| match algorithm {
        Algorithm::Identity => Some((0, algorithm)),
        _ => quality(request, algorithm.token().as_bytes())
            .filter(|&quality| quality > 0 && quality >= plain)
            .map(|quality| (quality, algorithm)),
    };
    let best = offered.filter_map(rate).min_by_key(|&(quality, _)| std::cmp::Reverse(quality));
    best.map(|(_, algorithm)| algorithm)
}

/// In thousandths. `None` if `accept-encoding` says nothing of `coding`, not even by `*`.
pub(crate) fn quality(request: &Head, coding: &[u8]) -> Option<u16> {
    let mut of_others = None;
    for item in items(request, "accept-encoding") {
        let (name, weight) = split_once(item, b';').unwrap_or((item, b"q=1"));
        let (name, quality) = (name.trim_ascii(), || thousandths(weight.trim_ascii()).unwrap_or(0));
        if name.eq_ignore_ascii_case(coding) {
            return Some(quality());
        } else if name == b"*" {
            of_others = Some(quality());
        }
    }
    of_others
}

/// What requests and responses alike must meet. `types` are in lower case.
pub fn is_compressible(head: &Head, types: &[String], min_bytes: u64) -> bool {
    let media = head.get("content-type").unwrap_or_default();
    let is = |start: &str| {
        media.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start.as_bytes()))
    };
    let has_body = match head.body {
        BodySize::None => false,
        BodySize::Known(len) => len >= min_bytes.max(1),
        BodySize::Unknown => !head.ends_with_close,
    };
    let mut tags = head.get_all("etag").map(opaque_tag);
    has_body
        && head.version > Version::Http10
        && (types.is_empty() || types.iter().any(|start| is(start)))
        && !is("multipart")
        && !is("application/grpc")
        && head.get("content-encoding").is_none()
        && head.get("content-range").is_none()
        && !has_item(head, "cache-control", b"no-transform")
        && tags.next().is_none_or(|tag| matches!(tag, [b'"', .., b'"']) && tags.next().is_none())
}

/// Gives a 304 the fields of the compressed response, if that is what `request` asks about.
pub fn mark_unchanged(request: &Head, response: &mut Head) -> Result<(), HeadError> {
    let own = response.get("etag").filter(|tag| !tag.starts_with(b"W/"));
    let is_weakened = |tag: &[u8]| own.is_some() && tag.strip_prefix(b"W/") == own;
    if items(request, "if-none-match").any(is_weakened) { weaken(response, true) } else { Ok(()) }
}

fn weaken(head: &mut Head, is_response: bool) -> Result<(), HeadError> {
    if let Some(tag) = head.get("etag").filter(|tag| !tag.starts_with(b"W/")) {
        head.set("etag", [b"W/", tag].concat())?;
    }
    let is_named = |name| has_item(head, "vary", name);
    if is_response && !is_named(b"accept-encoding") && !is_named(b"*") {
        let names: Vec<_> = items(head, "vary").chain([&b"Accept-Encoding"[..]]).collect();
        head.set("vary", names.join(&b','))?;
    }
    Ok(())
}

/// Makes `head` that of the compressed message.
pub fn mark(head: &mut Head, algorithm: Algorithm, is_response: bool) -> Result<(), HeadError> {
    if algorithm != Algorithm::Identity {
        weaken(head, is_response)?;
        head.append("content-encoding", algorithm.token())?;
    }
    head.retain(|name, _| !OUTDATED.contains(&name));
    head.body = BodySize::Unknown;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use Algorithm::{Brotli, Gzip, Zstd};

    #[test]
    fn the_highest_quality_wins_and_then_the_first_offered() {
        for (field, wanted) in [
            ("gzip, br, zstd", Some(Zstd)),
            ("gzip;q=0.9, BR ; Q=0.901", Some(Brotli)),
            ("*;q=0.5, zstd;q=0", Some(Brotli)),
            ("gzip;q=0.5, identity", None),
            ("gzip;q=0.000, br;q=x, zstd;q=", None),
            ("gzipx, gzip;q=99999999999999999999999", Some(Gzip)),
            ("", None),
        ] {
            let mut request = Head::new();
            request.append("accept-encoding", field).unwrap();
            assert_eq!(choose(&request, [Zstd, Brotli, Gzip].into_iter()), wanted, "{field}");
        }
    }

    #[test]
    fn only_old_browsers_are_broken() {
        let agent = |rest| format!("Mozilla/4.0 (compatible; MSIE {rest})");
        let found = ["5.5", "6.0", "6.0; SV1", "10.0"]
            .map(|rest| is_broken_browser(agent(rest).as_bytes()));
        assert_eq!(found, [true, true, false, false]);
    }
}
