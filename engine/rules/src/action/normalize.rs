//! The normalizers of `normalize-uri` (RFC 3986, 6.2.2).

/// One kind of normalization.
#[derive(Clone, Copy)]
pub enum Normalizer {
    /// A target with a fragment is refused when it is parsed, so none is left to encode or strip.
    Fragment,
    MergeSlashes,
    StripDot,
    StripDotDot {
        full: bool,
    },
    DecodeUnreserved {
        strict: bool,
    },
    PercentToUppercase {
        strict: bool,
    },
    SortQuery,
}

impl Normalizer {
    /// Appends the normal form of a path and its query, which is empty or starts with `?`.
    /// `None` if a strict normalizer meets a `%` that two hex digits do not follow.
    pub fn apply(self, path: &[u8], query: &[u8], out: &mut Vec<u8>) -> Option<()> {
        match self {
            Self::Fragment => out.extend_from_slice(path),
            Self::MergeSlashes => {
                let repeats = |at: usize| at > 0 && path[at - 1..=at] == *b"//";
                out.extend((0..path.len()).filter(|&at| !repeats(at)).map(|at| path[at]));
            }
            Self::StripDot => {
                let kept = segments(path).filter(|segment| !matches!(*segment, b"." | b"./"));
                kept.for_each(|segment| out.extend_from_slice(segment));
            }
            Self::StripDotDot { full } => strip_dot_dot(path, full, out),
            Self::DecodeUnreserved { strict } | Self::PercentToUppercase { strict } => {
                let decodes = matches!(self, Self::DecodeUnreserved { .. });
                return [path, query]
                    .iter()
                    .try_for_each(|part| percents(part, decodes, strict, out));
            }
            Self::SortQuery => {
                out.extend_from_slice(path);
                sort_query(query, out);
                return Some(());
            }
        }
        out.extend_from_slice(query);
        Some(())
    }
}

/// Each segment with the slash that ends it. The first is the lone `/` of the root.
fn segments(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split_inclusive(|&byte| byte == b'/')
}

fn strip_dot_dot(path: &[u8], full: bool, out: &mut Vec<u8>) {
    let mut segments = segments(path);
    out.extend_from_slice(segments.next().unwrap_or_default());
    let mut floor = out.len();
    for segment in segments {
        if !matches!(segment, b".." | b"../") {
            out.extend_from_slice(segment);
        } else if out.len() > floor {
            let parent = out[..out.len() - 1].iter().rposition(|&byte| byte == b'/');
            out.truncate(parent.map_or(floor, |slash| slash + 1).max(floor));
        } else if !full {
            out.extend_from_slice(segment);
            floor = out.len();
        }
    }
}

fn percents(mut text: &[u8], decodes: bool, strict: bool, out: &mut Vec<u8>) -> Option<()> {
    while let [first, rest @ ..] = text {
        let digit = |at: usize| char::from(*rest.get(at)?).to_digit(16);
        let Some((high, low)) = digit(0).zip(digit(1)).filter(|_| *first == b'%') else {
            if *first == b'%' && strict {
                return None;
            }
            out.push(*first);
            text = rest;
            continue;
        };
        let byte = (high << 4 | low) as u8;
        if !decodes {
            out.extend(text[..3].iter().map(u8::to_ascii_uppercase));
        } else if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            out.push(byte);
        } else {
            out.extend_from_slice(&text[..3]);
        }
        text = &text[3..];
    }
    Some(())
}

fn sort_query(query: &[u8], out: &mut Vec<u8>) {
    let Some(query) = query.strip_prefix(b"?") else { return };
    let mut parameters: Vec<_> = query.split(|&byte| byte == b'&').collect();
    parameters.sort_by_key(|parameter| parameter.split(|&byte| byte == b'=').next());
    for (index, parameter) in parameters.iter().enumerate() {
        out.push(if index == 0 { b'?' } else { b'&' });
        out.extend_from_slice(parameter);
    }
}

#[cfg(test)]
mod tests {
    use super::Normalizer::{self, *};

    fn normalize(normalizer: Normalizer, target: &str) -> Option<String> {
        let (path, query) = target.split_at(target.find('?').unwrap_or(target.len()));
        let mut out = Vec::new();
        normalizer.apply(path.as_bytes(), query.as_bytes(), &mut out)?;
        String::from_utf8(out).ok()
    }

    #[test]
    fn each_normalizer_changes_only_what_it_is_for() {
        for (normalizer, before, after) in [
            (MergeSlashes, "//a///b/?c=//", Some("/a/b/?c=//")),
            (StripDot, "/./a/././.b/.?x=/./", Some("/a/.b/?x=/./")),
            (StripDotDot { full: false }, "/a/b/../c/..", Some("/a/")),
            (StripDotDot { full: false }, "/a//../..b", Some("/a/..b")),
            (StripDotDot { full: false }, "/a/../../b/../../c", Some("/../../c")),
            (StripDotDot { full: true }, "/a/../../b/../../c?..", Some("/c?..")),
            (DecodeUnreserved { strict: false }, "/%7e%2f%%41?%5F=%4", Some("/~%2f%A?_=%4")),
            (DecodeUnreserved { strict: true }, "/a?%4", None),
            (PercentToUppercase { strict: false }, "/a%2fb%gg?%c3", Some("/a%2Fb%gg?%C3")),
            (PercentToUppercase { strict: true }, "/%gg", None),
            (SortQuery, "/z?q=2&p-=0&p=9&q=1&o", Some("/z?o&p=9&p-=0&q=2&q=1")),
            (SortQuery, "/z", Some("/z")),
        ] {
            assert_eq!(normalize(normalizer, before).as_deref(), after, "{before}");
        }
    }

    #[test]
    fn no_parent_segment_survives_a_full_strip() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let path: String = (0..random.usize(..9))
                .map(|_| ["/", "/..", "/a", "."][random.usize(..4)])
                .collect();
            let normal = normalize(StripDotDot { full: true }, &format!("/{path}")).unwrap();
            assert!(
                normal.starts_with('/') && !normal.split('/').any(|segment| segment == ".."),
                "{path}"
            );
        }
    }
}
