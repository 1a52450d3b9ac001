//! Fetches of header fields and cookies.

use ringway_protocols::message::Head;

use super::{FetchKeyword, Made, binary, fetch, many, number, one, text};
use crate::Side::{self, Request, Response};
use crate::Type::{Bin, Int, Ip, Str};
use crate::arguments::Arguments;
use crate::sample::leading_integer;
use crate::{Sample, Scope};

const FIELD: &str = "([NAME[,OCCURRENCE]])";

/// The same fetch for both messages.
macro_rules! both {
    ($(($name:literal, $usage:expr, $output:expr, $help:literal, |$arguments:ident, $side:ident| $make:expr),)* ; $($other:expr,)*) => {
        &[$(
            fetch(concat!("req.", $name), $usage, $output, concat!("Of the request: ", $help), |$arguments| {
                let $side = Request;
                $make
            })
            .of(Request),
            fetch(concat!("res.", $name), $usage, $output, concat!("Of the response: ", $help), |$arguments| {
                let $side = Response;
                $make
            })
            .of(Response),
        )* $($other,)*]
    };
}

pub const FETCHES: &[FetchKeyword] = both![
    ("hdr", FIELD, Str, "a field's last comma-separated value. An ACL tries them all.", |arguments, side| field(arguments, Some(side), true, as_text)),
    ("fhdr", FIELD, Str, "a field's last whole value. An ACL tries them all.", |arguments, side| field(arguments, Some(side), false, as_text)),
    ("hdr_ip", FIELD, Ip, "a field's value as an address.", |arguments, side| field(arguments, Some(side), true, as_ip)),
    ("hdr_val", FIELD, Int, "a field's value as a number.", |arguments, side| field(arguments, Some(side), true, as_number)),
    ("hdr_cnt", "([NAME])", Int, "how many comma-separated values a field has.", |arguments, side| count(arguments, side, true)),
    ("fhdr_cnt", "([NAME])", Int, "how many fields have this name.", |arguments, side| count(arguments, side, false)),
    ("hdr_names", "([DELIMITER])", Str, "the names of all fields.", |arguments, side| {
        let delimiter = delimiter(arguments);
        text(move |scope| join(scope, scope.head(side)?.fields().map(|(name, _)| name), delimiter))
    }),
    ("hdrs", "", Str, "all fields as HTTP/1 text, with the empty line.", |_arguments, side| text(move |scope| fields_as_text(scope, side))),
    ("hdrs_bin", "", Bin, "all names and values, each behind its length.", |_arguments, side| binary(move |scope| fields_as_block(scope, side))),
    ("cook", "([NAME])", Str, "a cookie's last value. An ACL tries them all.", |arguments, side| cookie(arguments, Some(side), as_text)),
    ("cook_val", "([NAME])", Int, "a cookie's value as a number.", |arguments, side| cookie(arguments, Some(side), as_number)),
    ("cook_cnt", "([NAME])", Int, "how many cookies have this name.", |arguments, side| {
        let name = arguments.bytes(0);
        number(move |scope| Some(cookies(scope.head(side)?, side).filter(|cookie| name.is_empty() || cookie.0 == name).count()))
    }),
    ("cook_names", "([DELIMITER])", Str, "the names of all cookies.", |arguments, side| {
        let delimiter = delimiter(arguments);
        text(move |scope| join(scope, cookies(scope.head(side)?, side).map(|(name, _)| name), delimiter))
    }),
    ("ver", "", Str, "the HTTP version, such as `1.1`.", |_arguments, side| {
        text(move |scope| scope.head(side)?.version.as_str().as_bytes().get(5..))
    }),
    ;
    fetch("hdr", FIELD, Str, "`req.hdr` in rules on the request, and `res.hdr` in those on the response.", |arguments| {
        field(arguments, None, true, as_text)
    }),
    fetch("cookie", "([NAME])", Str, "`req.cook` in rules on the request, and `res.cook` in those on the response.", |arguments| {
        cookie(arguments, None, as_text)
    }),
];

type Cast = fn(&[u8]) -> Option<Sample<'_>>;

fn as_text(value: &[u8]) -> Option<Sample<'_>> {
    Some(Sample::Str(value))
}

fn as_ip(value: &[u8]) -> Option<Sample<'_>> {
    Sample::Str(value).to_ip().map(Sample::Ip)
}

pub(super) fn as_number(value: &[u8]) -> Option<Sample<'_>> {
    Some(Sample::Int(leading_integer(value)))
}

/// The length of the first item of a list. A comma within quotes ends none.
pub fn item_len(list: &[u8]) -> usize {
    let (mut quoted, mut escaped) = (false, false);
    let ends = |&byte: &u8| {
        match byte {
            _ if std::mem::take(&mut escaped) => {}
            b'\\' => escaped = quoted,
            b'"' => quoted = !quoted,
            _ => return byte == b',' && !quoted,
        }
        false
    };
    match memchr::memchr(b',', list) {
        Some(_) => list.iter().position(ends).unwrap_or(list.len()),
        None => list.len(),
    }
}

/// The values of the fields called `name`, or of all if that is empty.
#[inline]
fn values<'a>(head: &'a Head, name: &[u8], splits: bool) -> impl Iterator<Item = &'a [u8]> {
    let fields = head.fields().filter(move |(found, _)| *found == name || name.is_empty());
    fields.flat_map(move |(_, value)| {
        let mut rest = Some(value);
        std::iter::from_fn(move || {
            let (item, after) = rest?.split_at(if splits { item_len(rest?) } else { rest?.len() });
            rest = after.get(1..);
            Some(item.trim_ascii())
        })
    })
}

fn field(arguments: &mut Arguments, side: Option<Side>, splits: bool, cast: Cast) -> Made {
    let name = arguments.bytes(0).to_ascii_lowercase();
    match arguments.optional_integer(1, -65535..=65535)? {
        None | Some(0) => many(true, move |scope, visit| {
            let head = scope.head(side.unwrap_or(scope.side));
            head.is_some_and(|head| values(head, &name, splits).filter_map(cast).any(visit))
        }),
        Some(occurrence) => one(move |scope| {
            let head = scope.head(side.unwrap_or(scope.side))?;
            let from_end =
                || values(head, &name, splits).count().checked_add_signed(occurrence as isize);
            let index = if occurrence > 0 { occurrence as usize - 1 } else { from_end()? };
            cast(values(head, &name, splits).nth(index)?)
        }),
    }
}

fn count(arguments: &mut Arguments, side: Side, splits: bool) -> Made {
    let name = arguments.bytes(0).to_ascii_lowercase();
    number(move |scope| Some(values(scope.head(side)?, &name, splits).count()))
}

/// The name and value of each cookie in `cookie`, or for a response in `set-cookie`.
pub fn cookies(head: &Head, side: Side) -> impl Iterator<Item = (&[u8], &[u8])> {
    let (field, most) = if side == Request { ("cookie", usize::MAX) } else { ("set-cookie", 1) };
    let pairs =
        head.get_all(field).flat_map(move |value| value.split(|&byte| byte == b';').take(most));
    pairs.filter_map(|pair| {
        let (name, value) = pair.split_at(memchr::memchr(b'=', pair)?);
        Some((name.trim_ascii(), value[1..].trim_ascii()))
    })
}

fn cookie(arguments: &mut Arguments, side: Option<Side>, cast: Cast) -> Made {
    let name = arguments.bytes(0);
    many(!name.is_empty(), move |scope, visit| {
        let side = side.unwrap_or(scope.side);
        let all = scope.head(side).into_iter().flat_map(|head| cookies(head, side));
        all.filter(|cookie| name.is_empty() || cookie.0 == name)
            .filter_map(|cookie| cast(cookie.1))
            .any(visit)
    })
}

fn delimiter(arguments: &Arguments) -> u8 {
    arguments.bytes(0).first().copied().unwrap_or(b',')
}

fn join<'a>(
    scope: &Scope<'a>,
    names: impl Iterator<Item = &'a [u8]>,
    delimiter: u8,
) -> Option<&'a [u8]> {
    scope.build(|out| {
        for (index, name) in names.enumerate() {
            out.extend((index > 0).then_some(delimiter));
            out.extend_from_slice(name);
        }
        Some(())
    })
}

fn fields_as_text<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a [u8]> {
    scope.build(|out| {
        for (name, value) in scope.head(side)?.fields() {
            [name, b": ", value, b"\r\n"].iter().for_each(|part| out.extend_from_slice(part));
        }
        out.extend_from_slice(b"\r\n");
        Some(())
    })
}

fn fields_as_block<'a>(scope: &Scope<'a>, side: Side) -> Option<&'a [u8]> {
    scope.build(|out| {
        for string in
            scope.head(side)?.fields().chain([(&b""[..], &b""[..])]).flat_map(<[_; 2]>::from)
        {
            let (mut len, mut step, mut shift) = (string.len(), 240, 4);
            while len >= step {
                out.push((len | step) as u8);
                (len, step, shift) = ((len - step) >> shift, 128, 7);
            }
            out.push(len as u8);
            out.extend_from_slice(string);
        }
        Some(())
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_quoted_comma_does_not_end_an_item() {
        assert_eq!(
            [&b"a,b"[..], br#""a\",b",c"#, b"", br#""open,"#].map(super::item_len),
            [1, 7, 0, 6]
        );
    }
}
