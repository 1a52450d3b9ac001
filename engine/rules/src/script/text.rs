//! What scripts can have done to text: regular expressions, dates, networks and log lines.

use std::net::IpAddr;

use ringway_lua::{Answer, Args, Op, Value};

use crate::regex::Regex;

const MAX_LINE_BYTES: usize = 4096;

/// Its bits from the left, and how many of them count.
struct Network {
    is_ipv4: bool,
    bits: u128,
    len: u32,
}

pub fn answer(op: Op, args: Args) -> Option<Answer> {
    let answer: fn(Args) -> Answer = match op {
        Op::NewRegex => |args| {
            Regex::new(&args.bytes(0)?, !args.flag(1))
                .map(Value::handle)
                .map_err(|invalid| invalid.message)
        },
        Op::Match => |args| {
            let (regex, text) = (args.object::<Regex>(0)?, args.bytes(1)?);
            Ok(regex.find(&text, 0).map_or(Value::Nil, |groups| {
                let count = groups.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
                groups
                    .into_iter()
                    .take(count)
                    .map(|group| &text[group.unwrap_or_default()])
                    .collect()
            }))
        },
        Op::Reason => |args| Ok(crate::reason_phrase(args.int(0)? as u16).into()),
        Op::ParseDate => |args| {
            let time = args.text(0).ok().and_then(|text| httpdate::parse_http_date(&text).ok());
            Ok(time
                .and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok())
                .map(|age| age.as_secs())
                .into())
        },
        Op::ParseNetwork => {
            |args| Ok(args.text(0).ok().and_then(|text| network(&text)).map(Value::handle).into())
        }
        Op::MatchNetworks => |args| {
            let (one, other) = (args.object::<Network>(0)?, args.object::<Network>(1)?);
            let common = (one.bits ^ other.bits).leading_zeros();
            Ok((one.is_ipv4 == other.is_ipv4 && common >= one.len.min(other.len)).into())
        },
        _ => return None,
    };
    Some(answer(args))
}

fn network(text: &str) -> Option<Network> {
    let aligned = |ip| match ip {
        IpAddr::V4(ip) => (u128::from(ip.to_bits()) << 96, 32),
        IpAddr::V6(ip) => (ip.to_bits(), 128),
    };
    let (address, mask) = text.split_once('/').map_or((text, None), |(ip, mask)| (ip, Some(mask)));
    let (bits, most) = aligned(address.parse().ok()?);
    let of_mask = |mask: &str| {
        mask.parse().ok().or_else(|| Some(aligned(mask.parse().ok()?).0.leading_ones()))
    };
    let len = mask.map_or(Some(most), of_mask).filter(|len| *len <= most)?;
    Some(Network { is_ipv4: most == 32, bits, len })
}

/// The level and the text of [`Op::Log`].
pub fn log_line(args: Args) -> Result<(u8, String), String> {
    let level = u8::try_from(args.int(0)?).ok().filter(|level| *level < 8);
    Ok((level.ok_or("the level must be from 0 to 7")?, printable(&args.bytes(1)?)))
}

/// The start of `text`, with nothing that could forge a line.
pub fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(&text[..text.len().min(MAX_LINE_BYTES)]).replace(char::is_control, ".")
}
