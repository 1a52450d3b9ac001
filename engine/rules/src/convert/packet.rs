//! The headers of Ethernet frames, IP packets and TCP segments.

use std::net::IpAddr;

use super::{ConverterKeyword, Made, binary, converter};
use crate::Sample;
use crate::Type::{Bin, Int, Ip};
use crate::arguments::Arguments;

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter("eth.dst", "", Bin, "An Ethernet frame's destination address.", |_| {
        frame(|header, _| Sample::Bin(&header[..6]))
    }),
    converter("eth.src", "", Bin, "Its source address.", |_| {
        frame(|header, _| Sample::Bin(&header[6..12]))
    }),
    converter("eth.hdr", "", Bin, "Its header, VLAN tags included.", |_| {
        frame(|header, _| Sample::Bin(header))
    }),
    converter("eth.data", "", Bin, "What follows that header.", |_| {
        frame(|_, data| Sample::Bin(data))
    }),
    converter("eth.proto", "", Int, "Its EtherType.", |_| {
        frame(|header, _| Sample::Int(number(&header[header.len() - 2..])))
    }),
    converter("eth.vlan", "", Int, "Its innermost VLAN's ID, or 0.", |_| {
        frame(|header, _| {
            Sample::Int(header[14..].rchunks(4).next().map_or(0, |tag| number(&tag[..2]) & 0xfff))
        })
    }),
    converter("ip.ver", "", Int, "An IP packet's version.", |_| {
        binary(|_, input| Some(Sample::Int((input.first()? >> 4).into())))
    }),
    converter("ip.src", "", Ip, "Its source address.", |_| {
        packet(|packet| Sample::Ip(packet.source))
    }),
    converter("ip.dst", "", Ip, "Its destination address.", |_| {
        packet(|packet| Sample::Ip(packet.destination))
    }),
    converter("ip.hdr", "", Bin, "Its header, with options and extensions.", |_| {
        packet(|packet| Sample::Bin(packet.header))
    }),
    converter("ip.data", "", Bin, "What follows that header.", |_| {
        packet(|packet| Sample::Bin(packet.data))
    }),
    converter("ip.proto", "", Int, "The number of the protocol that it carries.", |_| {
        packet(|packet| Sample::Int(packet.protocol.into()))
    }),
    converter("ip.tos", "", Int, "Its type of service, or traffic class.", |_| {
        packet(|packet| Sample::Int(packet.tos.into()))
    }),
    converter("ip.ttl", "", Int, "Its time to live, or hop limit.", |_| {
        packet(|packet| Sample::Int(packet.ttl.into()))
    }),
    converter("ip.df", "", Int, "1 if routers may not fragment it, else 0.", |_| {
        packet(|packet| Sample::Int(packet.stays_whole.into()))
    }),
    converter(
        "ip.fp",
        "([MODE])",
        Bin,
        "Eight bytes that characterise the sender of a TCP SYN. MODE is a sum that appends the TTL (1), the option kinds (2) and the source (4).",
        fingerprint,
    ),
    converter("tcp.src", "", Int, "A TCP segment's source port.", |_| {
        segment(|tcp| Some(number(&tcp.0[..2])))
    }),
    converter("tcp.dst", "", Int, "Its destination port.", |_| {
        segment(|tcp| Some(number(&tcp.0[2..4])))
    }),
    converter("tcp.seq", "", Int, "Its sequence number.", |_| {
        segment(|tcp| Some(number(&tcp.0[4..8])))
    }),
    converter("tcp.flags", "", Int, "Its eight flags.", |_| segment(|tcp| Some(tcp.0[13].into()))),
    converter("tcp.win", "", Int, "Its window, unscaled.", |_| {
        segment(|tcp| Some(number(&tcp.0[14..16])))
    }),
    converter("tcp.options.mss", "", Int, "Its maximum segment size, or 0.", |_| {
        segment(|tcp| Some(tcp.option(MSS).map_or(0, number)))
    }),
    converter(
        "tcp.options.sack",
        "",
        Int,
        "1 if it permits selective acknowledgements, else 0.",
        |_| segment(|tcp| Some(tcp.option(SACK).is_some().into())),
    ),
    converter("tcp.options.tsopt", "", Int, "1 if it has a timestamp, else 0.", |_| {
        segment(|tcp| Some(tcp.option(TIMESTAMP).is_some().into()))
    }),
    converter("tcp.options.tsval", "", Int, "That timestamp.", |_| {
        segment(|tcp| Some(number(&tcp.option(TIMESTAMP)?[..4])))
    }),
    converter("tcp.options.wsopt", "", Int, "1 if it has a window scale, else 0.", |_| {
        segment(|tcp| Some(tcp.option(SCALE).is_some().into()))
    }),
    converter("tcp.options.wscale", "", Int, "That scale, or 0.", |_| {
        segment(|tcp| Some(tcp.option(SCALE).map_or(0, number)))
    }),
    converter("tcp.options_list", "", Bin, "The kinds of its options, one byte each.", |_| {
        binary(|scope, input| {
            let tcp = TcpHeader::parse(input)?;
            scope
                .build(|out| {
                    out.extend(tcp.kinds());
                    Some(())
                })
                .map(Sample::Bin)
        })
    }),
];

/// TCP options: the kind, and the length of the value.
const MSS: (u8, usize) = (2, 2);
const SCALE: (u8, usize) = (3, 1);
const SACK: (u8, usize) = (4, 0);
const TIMESTAMP: (u8, usize) = (8, 8);

fn number(bytes: &[u8]) -> i64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | i64::from(byte))
}

/// `read` gets the whole header, and what follows it.
fn frame(read: for<'a> fn(&'a [u8], &'a [u8]) -> Sample<'a>) -> Made {
    binary(move |_, input| {
        let mut len = 14;
        while matches!(number(input.get(len - 2..len)?), 0x8100 | 0x88a8 | 0x9100) {
            len += 4;
        }
        Some(read(&input[..len], &input[len..]))
    })
}

fn packet(read: for<'a> fn(Packet<'a>) -> Sample<'a>) -> Made {
    binary(move |_, input| Packet::parse(input).map(read))
}

fn segment(read: fn(TcpHeader) -> Option<i64>) -> Made {
    binary(move |_, input| read(TcpHeader::parse(input)?).map(Sample::Int))
}

struct Packet<'a> {
    header: &'a [u8],
    data: &'a [u8],
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    tos: u8,
    ttl: u8,
    stays_whole: bool,
    has_options: bool,
    /// The length of `data` according to the header. A saved SYN has lost its payload.
    stated_len: usize,
}

impl<'a> Packet<'a> {
    fn parse(input: &'a [u8]) -> Option<Self> {
        match input.first()? >> 4 {
            4 => Self::version4(input),
            6 => Self::version6(input),
            _ => None,
        }
    }

    fn version4(input: &'a [u8]) -> Option<Self> {
        let len = Some(usize::from(input[0] & 15) * 4).filter(|&len| len >= 20)?;
        let (header, data) = input.split_at_checked(len)?;
        Some(Self {
            header,
            data,
            source: (*header[12..].first_chunk::<4>()?).into(),
            destination: (*header[16..].first_chunk::<4>()?).into(),
            protocol: header[9],
            tos: header[1],
            ttl: header[8],
            stays_whole: header[6] & 0x40 != 0,
            has_options: len > 20,
            stated_len: (number(&header[2..4]) as usize).saturating_sub(len),
        })
    }

    fn version6(input: &'a [u8]) -> Option<Self> {
        let (mut protocol, mut len) = (*input.get(6)?, 40);
        // Hop-by-hop options, routing, fragment, authentication and destination options.
        while let 0 | 43 | 44 | 51 | 60 = protocol {
            let &[next, size] = input.get(len..)?.first_chunk()?;
            len += match protocol {
                44 => 8,
                51 => (usize::from(size) + 2) * 4,
                _ => (usize::from(size) + 1) * 8,
            };
            protocol = next;
        }
        let (header, data) = input.split_at_checked(len)?;
        Some(Self {
            header,
            data,
            source: (*header[8..].first_chunk::<16>()?).into(),
            destination: (*header[24..].first_chunk::<16>()?).into(),
            protocol,
            tos: header[0] << 4 | header[1] >> 4,
            ttl: header[7],
            stays_whole: true,
            has_options: len > 40,
            stated_len: (number(&header[4..6]) as usize).saturating_sub(len - 40),
        })
    }
}

/// At least 20 bytes.
#[derive(Clone, Copy)]
struct TcpHeader<'a>(&'a [u8]);

impl<'a> TcpHeader<'a> {
    fn parse(input: &'a [u8]) -> Option<Self> {
        input
            .get(..usize::from(input.get(12)? >> 4) * 4)
            .filter(|header| header.len() >= 20)
            .map(Self)
    }

    /// Kinds and values, up to the end of the list or its first fault.
    fn options(self) -> impl Iterator<Item = (u8, &'a [u8])> {
        let mut rest = &self.0[20..];
        std::iter::from_fn(move || match *rest.split_off_first()? {
            0 => None,
            1 => Some((1, &[][..])),
            kind => {
                let len = rest.split_off_first()?.checked_sub(2)?;
                Some((kind, rest.split_off(..usize::from(len))?))
            }
        })
    }

    fn kinds(self) -> impl Iterator<Item = u8> {
        self.options().map(|(kind, _)| kind)
    }

    fn option(self, wanted: (u8, usize)) -> Option<&'a [u8]> {
        self.options().find(|(kind, value)| (*kind, value.len()) == wanted).map(|(_, value)| value)
    }
}

fn fingerprint(arguments: &mut Arguments) -> Made {
    let mode = arguments.optional_integer(0, 0..=7)?.unwrap_or(0);
    binary(move |scope, input| {
        let ip = Packet::parse(input).filter(|packet| packet.protocol == 6)?;
        let tcp = TcpHeader::parse(ip.data)?;
        let traits = u8::from(ip.source.is_ipv6()) << 7
            | u8::from(ip.stays_whole) << 6
            | ([32, 64, 128].iter().filter(|&&step| ip.ttl > step).count() as u8) << 4
            | u8::from(ip.has_options) << 3
            | u8::from(ip.stated_len > tcp.0.len()) << 2
            | tcp.0[13] >> 6;
        let scale = tcp.option(SCALE).map_or(0, |value| value[0].min(14) + 1);
        let present = tcp
            .kinds()
            .filter(|&kind| kind >= 2)
            .fold(0u8, |bits, kind| bits | 1 << (kind - 2).min(7));
        let bytes = scope.build(|out| {
            out.extend([ip.tos, traits, tcp.0[12] & 0xf0 | scale, tcp.0[14], tcp.0[15]]);
            out.extend(tcp.option(MSS).unwrap_or(&[0, 0]));
            out.push(present);
            out.extend((mode & 1 != 0).then_some(ip.ttl));
            out.extend(tcp.kinds().filter(|_| mode & 2 != 0));
            if mode & 4 != 0 {
                out.extend(Sample::Ip(ip.source).to_bin(scope.arena));
            }
            Some(())
        });
        bytes.map(Sample::Bin)
    })
}
