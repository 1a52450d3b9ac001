//! The protocols beside HTTP.

use ringway_protocols::h1::Limits;
use ringway_protocols::message::{Head, Method};
use ringway_protocols::{fcgi, peers, proxy, quic, spop, syslog, tls};

use crate::{Target, owned, pieces};

/// The first bytes of TLS and of QUIC.
pub const HELLOS: Target = Target {
    name: "hellos",
    run: |input| {
        if let Some(header) = quic::Header::parse(input, 16) {
            assert!(header.destination.len() < input.len());
        }
        let Ok(message) = tls::first_message(input) else { return };
        let _ = tls::ServerHello::parse(&message);
        let Some(hello) = tls::ClientHello::parse(&message) else { return };
        let lists =
            [hello.groups(), hello.signature_schemes(), hello.versions(), hello.point_formats()];
        let parts =
            lists.into_iter().chain([hello.server_name()]).flatten().chain(hello.protocols());
        parts.for_each(|part| assert!(part.len() < message.len()));
        assert!(hello.key_share_groups().into_iter().flatten().count() < message.len());
    },
    seeds: || {
        let extensions =
            b"\0\0\0\x06\0\x04\0\0\x01a\0\x10\0\x05\0\x03\x02h2\0\x33\0\x07\0\x05\0\x1d\0\x01k";
        let length = [0, extensions.len() as u8];
        let body = [&[3, 3][..], &[0; 33], b"\0\x02\x13\x01\x01\0", &length, extensions].concat();
        let len = body.len() as u8;
        let initial = b"\xc0\0\0\0\x01\x08abcdefgh\x01s\x02tk\x05hello";
        vec![[&[22, 3, 1, 0, len + 4, 1, 0, 0, len], &body[..]].concat(), initial.into()]
    },
};

pub const PROXY: Target = Target {
    name: "proxy",
    run: |input| {
        let Ok(Some(header)) = proxy::parse(input) else { return };
        assert!(matches!(proxy::parse(&input[..header.len - 1]), Ok(None)));
        assert_eq!(
            proxy::parse(&input[..header.len]).unwrap().unwrap().endpoints,
            header.endpoints
        );
        let lengths = proxy::tlv::iter(header.tlvs).map(|(_, value)| 3 + value.len());
        assert_eq!(lengths.sum::<usize>(), header.tlvs.len());
    },
    seeds: || {
        let text = b"PROXY TCP6 ::1 2001:db8::2 1 65535\r\n";
        let mut binary = Vec::new();
        let mut builder =
            proxy::Builder::new(proxy::parse(text).unwrap().unwrap().endpoints, &mut binary);
        builder.add(2, b"a.test");
        builder.finish(false).unwrap();
        owned(&[text, b"PROXY TCP4 1.2.3.4 5.6.7.8 9 10\r\n", b"PROXY UNKNOWN\r\n", &binary])
    },
};

pub const FASTCGI: Target = Target {
    name: "fastcgi",
    run: |input| {
        let (size, input) = pieces(input);
        let output = |size| {
            let (mut decoder, mut output) = (fcgi::Decoder::default(), Vec::<u8>::new());
            for mut piece in input.chunks(size) {
                while !piece.is_empty() {
                    match decoder.decode(piece).ok()? {
                        (_, fcgi::Piece::End) => return Some(output),
                        (len, fcgi::Piece::Output) => output.extend(piece.split_off(..len)?),
                        (len, _) => piece = &piece[len..],
                    }
                }
            }
            Some(output)
        };
        assert_eq!(output(size), output(usize::MAX));
        let (output, mut head) = (output(size).unwrap_or_default(), Head::new());
        if let Ok(Some(parsed)) =
            fcgi::parse_head((&output, 0), Method::Get, &mut head, Limits::default())
        {
            assert!(parsed.consumed <= output.len() && (100..1000).contains(&head.status()));
        }
    },
    seeds: || {
        owned(&[b"\x02\x01\x07\0\x01\0\x01\x01\0e\0\x01\x06\0\x01\0\x1e\0\0Status: 301 X\r\nLocation: /\n\nok\
                  \x01\x03\0\x01\0\x08\0\0\0\0\0\0\0\0\0\0"])
    },
};

pub const SPOP: Target = Target {
    name: "spop",
    run: |mut input| {
        while let Ok(Some(frame)) = spop::take_frame(&mut input, 1024) {
            if let spop::Frame::Ack { actions: Some(bytes), .. } = frame {
                assert_eq!(spop::actions(bytes).count() == 0, bytes.is_empty());
            }
        }
    },
    seeds: || {
        let mut hello = b"\x65\0\0\0\x01\0\0".to_vec();
        spop::put_item(&mut hello, b"version", spop::Datum::Str(b"2.0"));
        hello.extend(b"\x0emax-frame-size\x03\xfc\x20");
        spop::put_item(&mut hello, b"capabilities", spop::Datum::Str(b"pipelining"));
        let ack = b"\x67\0\0\0\x01\x01\x01\x01\x03\x02\x01v\x08\x02ok\x02\x02\x01\x01w";
        [&hello[..], ack].map(|frame| [&(frame.len() as u32).to_be_bytes(), frame].concat()).into()
    },
};

pub const PEERS: Target = Target {
    name: "peers",
    run: |mut input| {
        let _ = (peers::Hello::parse(input), peers::Status::parse(input));
        let mut reader = peers::Reader::default();
        while let Ok(Some((_, len))) = reader.read(input) {
            assert!(len > 0);
            input = &input[len..];
        }
    },
    seeds: || {
        owned(&[
            b"HAProxyS 2.1\na\nb 1 0\n",
            b"\0\0\x0a\x82\x07\x01\x01t\x06\x20\x05\0\x0a\x80\x08\0\0\0\x01\x01k\x01\x02\x0a\x84\x05\x01\0\0\0\x01",
        ])
    },
};

pub const SYSLOG: Target = Target {
    name: "syslog",
    run: |input| {
        let (size, input) = pieces(input);
        let messages = |size| {
            let (mut deframer, mut all) = (syslog::Deframer::new(200, false), Vec::new());
            let mut pieces = input.chunks(size);
            let outcome =
                pieces.try_for_each(|piece| deframer.feed(piece, |own| all.push(own.to_vec())));
            (all, outcome.is_ok())
        };
        assert_eq!(messages(size), messages(usize::MAX));
        for bytes in messages(size).0.iter().map(Vec::as_slice).chain([input]) {
            let message = syslog::Message::parse(bytes);
            assert!(message.text.len() <= bytes.len());
            message.stamp.map(|stamp| stamp.write_bsd(&mut Vec::new()));
        }
    },
    seeds: || {
        owned(&[
            b"\x02<13>Jan  2 03:04:05 host tag[7]: text\n6 <1>abc",
            b"\x05<165>1 2026-01-02T03:04:05.6Z host app 7 id [a b=\"c\\\"]\"] text\n",
        ])
    },
};
