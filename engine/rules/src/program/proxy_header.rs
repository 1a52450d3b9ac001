//! The PROXY header that tells a server about a stream's client.

use std::sync::Arc;

use ringway_config::{Backend, Line, Preamble, ProxyExtensions};
use ringway_protocols::proxy::{self, Builder, Endpoints, tlv};

use super::Context;
use crate::fetch::unique_id;
use crate::format::{Format, Use};
use crate::{Compiler, Phase, Scope};

/// One server's own extensions, each with its type.
pub(super) type Formats = Arc<[(u8, Format)]>;

/// Compiles each server's extensions. Neighbours with the same ones share them.
pub(super) fn compile(compiler: &mut Compiler, backend: &Backend) -> Box<[Formats]> {
    let lists = || {
        let preambles = backend.servers.iter().map(|server| server.preamble.as_deref());
        preambles.map(|preamble| preamble.map_or(&[][..], |preamble| &preamble.tlvs))
    };
    if lists().all(<[_]>::is_empty) {
        return Box::default();
    }
    let mut parse = |(kind, line): &(u8, Line)| {
        compiler.enter(line, Phase::Anywhere);
        let format = compiler
            .word(&line.words[0], |compiler, text| Format::parse(compiler, text, Use::Plain));
        Some((*kind, compiler.problems.check(format)?))
    };
    let mut last = (&[][..], Formats::default());
    lists()
        .map(|list| {
            if list != last.0 {
                last = (list, list.iter().filter_map(&mut parse).collect());
            }
            last.1.clone()
        })
        .collect()
}

impl Context<'_> {
    /// Appends the header for the stream's server, whose settings are `preamble`. `None` if it would
    /// be too long to send.
    #[must_use]
    pub fn write_proxy_header(&mut self, preamble: &Preamble, out: &mut Vec<u8>) -> Option<()> {
        let scope = self.scope();
        let both = scope.source().zip(scope.destination());
        let endpoints = both.map(|(source, destination)| Endpoints { source, destination });
        if !preamble.proxy_v2 {
            proxy::encode_v1(endpoints, out);
            return Some(());
        }
        let mut header = Builder::new(endpoints, out);
        add_extensions(&scope, preamble.extensions, &mut header);
        let formats = self.backend()?.proxy_tlvs.get(self.txn.facts.server?);
        for (kind, format) in formats.into_iter().flat_map(|formats| &**formats) {
            self.render(format);
            (!self.bench.overflowed).then(|| header.add(*kind, &self.bench.text))?;
        }
        header.finish(preamble.extensions.crc32c)
    }
}

fn add_extensions(scope: &Scope, wanted: ProxyExtensions, header: &mut Builder) {
    let received = scope.session.extra().and_then(|extra| extra.proxy_tlvs.get());
    let authority = received.and_then(|tlvs| tlv::find(tlvs, tlv::AUTHORITY).next());
    if let Some(authority) = authority.filter(|_| wanted.authority) {
        header.add(tlv::AUTHORITY, authority);
    }
    if wanted.unique_id
        && let Some(id) = unique_id(scope).filter(|id| !id.is_empty())
    {
        header.add(tlv::UNIQUE_ID, &id[..id.len().min(tlv::MAX_UNIQUE_ID_BYTES)]);
    }
    if wanted.ssl {
        // No flag is set, and no certificate was verified.
        header.add(tlv::SSL, &[0, 0, 0, 0, 1]);
    }
}
