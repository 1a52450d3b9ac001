//! The values that rules work on, and the casts between them.

use std::net::{IpAddr, Ipv4Addr};

use bumpalo::Bump;

/// A value. Its bytes lie in the message or in the scope's arena.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sample<'a> {
    Bool(bool),
    Int(i64),
    Ip(IpAddr),
    Str(&'a [u8]),
    Bin(&'a [u8]),
}

/// What a fetch or a converter gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// Known only at run time. For a converter: the same as its input.
    Any,
    Bool,
    Int,
    Ip,
    Str,
    Bin,
}

impl Type {
    pub fn name(self) -> &'static str {
        match self {
            Self::Any => "any",
            Self::Bool => "boolean",
            Self::Int => "integer",
            Self::Ip => "address",
            Self::Str => "string",
            Self::Bin => "binary",
        }
    }
}

impl<'a> Sample<'a> {
    #[inline]
    pub fn to_bool(self) -> Option<bool> {
        self.to_int().map(|number| number != 0)
    }

    /// A string counts for the number that it starts with, and one that starts with none for 0.
    #[inline]
    pub fn to_int(self) -> Option<i64> {
        match self {
            Self::Bool(flag) => Some(flag.into()),
            Self::Int(number) => Some(number),
            Self::Ip(IpAddr::V4(ip)) => Some(ip.to_bits().into()),
            Self::Str(text) if !text.is_empty() => Some(leading_integer(text)),
            _ => None,
        }
    }

    #[inline]
    pub fn to_ip(self) -> Option<IpAddr> {
        match self {
            Self::Ip(ip) => Some(ip),
            Self::Int(number) => Some(Ipv4Addr::from_bits(number as u32).into()),
            Self::Str(text) => parse_ip(text),
            Self::Bool(_) | Self::Bin(_) => None,
        }
    }

    /// As text. Binary data ends at its first NUL.
    #[inline]
    pub fn to_str(self, arena: &'a Bump) -> &'a [u8] {
        match self {
            Self::Str(text) => text,
            Self::Bin(bytes) => &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())],
            Self::Bool(flag) => {
                if flag {
                    b"1"
                } else {
                    b"0"
                }
            }
            Self::Int(number) => {
                arena.alloc_slice_copy(itoa::Buffer::new().format(number).as_bytes())
            }
            Self::Ip(IpAddr::V4(ip)) => {
                let (text, mut len) = (arena.alloc([b'.'; 16]), 0);
                for octet in ip.octets() {
                    let mut digits = itoa::Buffer::new();
                    let digits = digits.format(octet).as_bytes();
                    text[len..len + digits.len()].copy_from_slice(digits);
                    len += digits.len() + 1;
                }
                &text[..len - 1]
            }
            Self::Ip(ip) => bumpalo::format!(in arena, "{}", ip).into_bump_str().as_bytes(),
        }
    }

    /// As bytes. Numbers and addresses are in network order.
    #[inline]
    pub fn to_bin(self, arena: &'a Bump) -> &'a [u8] {
        match self {
            Self::Str(bytes) | Self::Bin(bytes) => bytes,
            Self::Bool(flag) => arena.alloc(i64::from(flag).to_be_bytes()),
            Self::Int(number) => arena.alloc(number.to_be_bytes()),
            Self::Ip(IpAddr::V4(ip)) => arena.alloc(ip.octets()),
            Self::Ip(IpAddr::V6(ip)) => arena.alloc(ip.octets()),
        }
    }

    /// Strings and binary data whole, and anything else as text.
    #[inline]
    pub fn to_bytes(self, arena: &'a Bump) -> &'a [u8] {
        if let Self::Bin(bytes) = self { bytes } else { self.to_str(arena) }
    }
}

/// The decimal number at the start of `text`, held within the range of the type.
pub fn leading_integer(text: &[u8]) -> i64 {
    let (sign, digits) = match text {
        [b'-', rest @ ..] => (-1, rest),
        [b'+', rest @ ..] => (1, rest),
        _ => (1, text),
    };
    let digits = digits.iter().take_while(|byte| byte.is_ascii_digit());
    digits.fold(0i64, |number, digit| {
        number.saturating_mul(10).saturating_add(sign * i64::from(digit - b'0'))
    })
}

/// An address, which may be in brackets and may have a port behind it.
pub fn parse_ip(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?;
    let bare = || match text.strip_prefix('[') {
        Some(rest) => rest.split_once(']')?.0.parse().map(IpAddr::V6).ok(),
        None => text.split_once(':')?.0.parse().map(IpAddr::V4).ok(),
    };
    text.parse().ok().or_else(bare)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn casts_follow_the_value() {
        let (arena, ip) = (Bump::new(), |text: &str| text.parse::<IpAddr>().unwrap());
        assert_eq!(Sample::Ip(ip("10.0.255.1")).to_str(&arena), b"10.0.255.1");
        assert_eq!(Sample::Str(b"10.0.0.1:80").to_ip(), Some(ip("10.0.0.1")));
        assert_eq!(Sample::Str(b"[::1]:80").to_ip(), Some(ip("::1")));
        assert_eq!(Sample::Str(b"10.0.0.1x").to_ip(), None);
        assert_eq!(Sample::Str(b"-12px").to_int(), Some(-12));
        assert_eq!(Sample::Str(b"99999999999999999999").to_int(), Some(i64::MAX));
        assert_eq!(Sample::Str(b"").to_int(), None);
        assert_eq!(Sample::Bin(b"a\0b").to_str(&arena), b"a");
        assert_eq!(Sample::Int(258).to_bin(&arena), [0, 0, 0, 0, 0, 0, 1, 2]);
    }
}
