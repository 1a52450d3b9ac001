//! Converters of hosts, addresses, query strings, language lists and certificate errors.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ringway_config::verify_errors;
use ringway_protocols::message::thousandths;

use super::encoding::{hex_digit, hex_pair};
use super::text::lower;
use super::{ConverterKeyword, Made, any, converter, text};
use crate::Sample;
use crate::Type::{Int, Ip, Str};
use crate::arguments::Arguments;
use crate::sample::leading_integer;

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter("host_only", "", Str, "A `Host` value in lower case, without its port.", |_| {
        text(|scope, input| Some(lower(scope, split_port(input).0)))
    }),
    converter("port_only", "", Int, "The port of a `Host` value, or 0.", |_| {
        any(|scope, sample| {
            Some(Sample::Int(leading_integer(split_port(sample.to_str(scope.arena)).1)))
        })
    }),
    converter(
        "x509_v_err_str",
        "",
        Str,
        "OpenSSL's name for the number of a verification error.",
        |_| {
            any(|scope, sample| {
                let code = sample.to_int()?;
                let name = match usize::try_from(code).ok().and_then(verify_errors::name) {
                    Some(name) => format!("{}{name}", verify_errors::PREFIX),
                    None if code == 0 => "X509_V_OK".into(),
                    None => code.to_string(),
                };
                Some(Sample::Str(scope.copy(name.as_bytes())))
            })
        },
    ),
    converter(
        "param",
        "(NAME[,DELIMITER])",
        Str,
        "The first value of a parameter, in a list split by `&` or by DELIMITER.",
        param,
    ),
    converter(
        "language",
        "(OFFERED[,DEFAULT])",
        Str,
        "Of the languages in OFFERED, split by `;`, the one that an `Accept-Language` value likes best.",
        language,
    ),
    converter(
        "url_dec",
        "([IN_FORM])",
        Str,
        "With `%XX` decoded. `+` is a space behind a `?`, and everywhere if IN_FORM is not 0.",
        url_dec,
    ),
    converter(
        "url_enc",
        "([query])",
        Str,
        "With all but letters, digits and `-._~` as `%XX`.",
        |arguments| {
            arguments.choice(0, &[("", ()), ("query", ())])?;
            text(|scope, input| {
                scope.build(|out| {
                    out.reserve(input.len());
                    for &byte in input {
                        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
                            out.push(byte);
                        } else {
                            out.push(b'%');
                            out.extend(hex_pair(byte));
                        }
                    }
                    Some(())
                })
            })
        },
    ),
    converter(
        "ipmask",
        "(MASK4[,MASK6])",
        Ip,
        "An address's network. A mask is a length or an address; IPv6 needs the second.",
        ipmask,
    ),
];

fn split_port(host: &[u8]) -> (&[u8], &[u8]) {
    match host.iter().rposition(|byte| !byte.is_ascii_digit()) {
        Some(colon) if host[colon] == b':' => (&host[..colon], &host[colon + 1..]),
        _ => (host, b""),
    }
}

fn param(arguments: &mut Arguments) -> Made {
    let name = arguments.bytes(0);
    let delimiter = match arguments.bytes(1)[..] {
        [] => Some(b'&'),
        [byte] => Some(byte),
        [b'0', b'x', high, low] => {
            hex_digit(high).zip(hex_digit(low)).map(|(high, low)| high << 4 | low)
        }
        _ => None,
    };
    let delimiter = delimiter.ok_or_else(|| arguments.invalid(1, "must be one character"))?;
    text(move |_, input| {
        input.split(|&byte| byte == delimiter).find_map(|pair| {
            match pair.strip_prefix(&name[..])? {
                [b'=', value @ ..] | value @ [] => Some(value),
                _ => None,
            }
        })
    })
}

fn language(arguments: &mut Arguments) -> Made {
    let offered: Vec<Vec<u8>> =
        arguments.text(0)?.split(';').map(|name| name.trim().into()).collect();
    let fallback = (arguments.count() > 1).then(|| arguments.bytes(1));
    text(move |scope, input| {
        let offer = |name: &[u8]| offered.iter().find(|known| !name.is_empty() && *known == name);
        let (mut best, mut best_quality) = (fallback.as_ref(), 0);
        for item in input.split(|&byte| byte == b',') {
            let mut parts = item.split(|&byte| byte == b';').map(<[u8]>::trim_ascii);
            let name = parts.next()?;
            let quality = parts.next().map_or(1000, |weight| thousandths(weight).unwrap_or(0));
            let found = offer(name).or_else(|| offer(name.split(|&byte| byte == b'-').next()?));
            if found.is_some() && quality > best_quality {
                (best, best_quality) = (found, quality);
            }
        }
        Some(scope.copy(best?))
    })
}

fn url_dec(arguments: &mut Arguments) -> Made {
    let is_form = arguments.optional_integer(0, i64::MIN..=i64::MAX)?.unwrap_or(0) != 0;
    text(move |scope, mut input| {
        if memchr::memchr2(b'%', b'+', input).is_none() {
            return Some(input);
        }
        scope.build(|out| {
            out.reserve(input.len());
            let mut in_query = is_form;
            while let Some(&byte) = input.split_off_first() {
                in_query |= byte == b'?';
                out.push(match byte {
                    b'+' if in_query => b' ',
                    b'%' => {
                        hex_digit(*input.split_off_first()?)? << 4
                            | hex_digit(*input.split_off_first()?)?
                    }
                    _ => byte,
                });
            }
            Some(())
        })
    })
}

fn ipmask(arguments: &mut Arguments) -> Made {
    let mask4 = match arguments.text(0)?.parse::<Ipv4Addr>() {
        Ok(mask) => mask,
        Err(_) => {
            Ipv4Addr::from_bits(!u32::MAX.unbounded_shr(arguments.integer(0, 0..=32)? as u32))
        }
    };
    let mask6 = match arguments.text(1)?.parse::<Ipv6Addr>() {
        Ok(mask) => Some(mask),
        Err(_) => arguments
            .optional_integer(1, 0..=128)?
            .map(|len| Ipv6Addr::from_bits(!u128::MAX.unbounded_shr(len as u32))),
    };
    any(move |_, sample| {
        Some(Sample::Ip(match sample.to_ip()?.to_canonical() {
            IpAddr::V4(ip) => (ip & mask4).into(),
            IpAddr::V6(ip) => (ip & mask6?).into(),
        }))
    })
}
