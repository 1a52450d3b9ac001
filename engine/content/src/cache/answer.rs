//! Fitting a stored response to a request's conditions and range (RFC 9110, 13 and 14).

use std::ops::Range;

use ringway_protocols::message::{BodySize, Head, HeadError, Method};

use super::Wishes;
use crate::fields::{date, items, number, opaque_tag, split_once};

/// Makes `response`, whose body has `len` bytes, the answer to `request`. Returns the part of the
/// body that goes with it.
#[inline]
pub fn answer(
    (request, wishes): (&Head, &Wishes),
    response: &mut Head,
    len: usize,
) -> Result<Range<usize>, HeadError> {
    let (status, is_get) = (response.status(), request.method() == Method::Get);
    if wishes.is_conditional && status < 300 && is_unchanged(request, response) {
        response.retain(|name, _| !name.starts_with(b"content-") || name == b"content-location");
        response.body = BodySize::None;
        return restate(response, 304, "Not Modified").map(|()| 0..0);
    }
    let is_ranged =
        wishes.has_range && status == 200 && is_get && is_same_entity(request, response);
    let part = match is_ranged.then(|| range(request, len)).flatten() {
        None => 0..len,
        Some(part) if part.is_empty() => {
            response.retain(|name, _| matches!(name, b"date" | b"etag" | b"cache-status"));
            restate(response, 416, "Range Not Satisfiable")?;
            response.set("content-range", format!("bytes */{len}"))?;
            0..0
        }
        Some(part) => {
            restate(response, 206, "Partial Content")?;
            response
                .set("content-range", format!("bytes {}-{}/{len}", part.start, part.end - 1))?;
            part
        }
    };
    if status != 204 {
        response.body = BodySize::Known(part.len() as u64);
        response.append("content-length", itoa::Buffer::new().format(part.len()))?;
    }
    Ok(if is_get { part } else { 0..0 })
}

fn restate(response: &mut Head, status: u16, reason: &str) -> Result<(), HeadError> {
    response.set_status(status).and_then(|()| response.set_reason(reason))
}

fn is_unchanged(request: &Head, response: &Head) -> bool {
    if request.get("if-none-match").is_some() {
        let own = response.get("etag").map(opaque_tag);
        return items(request, "if-none-match")
            .any(|tag| tag == b"*" || Some(opaque_tag(tag)) == own);
    }
    let changed = date(response, "last-modified").or_else(|| date(response, "date"));
    date(request, "if-modified-since").zip(changed).is_some_and(|(known, changed)| changed <= known)
}

/// `if-range` takes only a strong validator.
fn is_same_entity(request: &Head, response: &Head) -> bool {
    match request.get("if-range") {
        None => true,
        Some(tag @ [b'"', ..]) => response.get("etag") == Some(tag),
        Some(_) => date(response, "last-modified").is_some_and(|changed| {
            date(request, "if-range") == Some(changed) && date(response, "date") > Some(changed)
        }),
    }
}

/// Empty if it lies past the end. `None` if the field is to be ignored, as several ranges are.
fn range(request: &Head, len: usize) -> Option<Range<usize>> {
    let mut values = request.get_all("range");
    let (unit, bounds) = split_once(values.next().filter(|_| values.next().is_none())?, b'=')?;
    (unit.eq_ignore_ascii_case(b"bytes") && len > 0).then_some(())?;
    let within = |offset: u64| offset.min(len as u64) as usize;
    match split_once(bounds.trim_ascii(), b'-')? {
        ([], count) => Some(len - within(number(count)?)..len),
        (first, []) => Some(within(number(first)?)..len),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| within(first)..within(last.saturating_add(1)))
        }
    }
}
