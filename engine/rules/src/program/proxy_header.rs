//! The PROXY header that tells a server about a stream's client.

use std::sync::Arc;

use ringway_config::{Backend, Line, Preamble, ProxyExtensions};
use ringway_protocols::proxy::{self, Builder, Endpoints, tlv};
use ringway_tls::{Certificate, Terms};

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
    let terms = scope.session.tls().and_then(|tls| tls.terms());
    if let Some(protocol) = terms.and_then(|terms| terms.alpn.as_deref()) {
        header.add(tlv::ALPN, protocol);
    }
    let authority = authority.or(terms.and_then(|terms| terms.sni.as_deref()));
    if let Some(authority) = authority.filter(|_| wanted.authority) {
        header.add(tlv::AUTHORITY, authority);
    }
    if wanted.unique_id
        && let Some(id) = unique_id(scope).filter(|id| !id.is_empty())
    {
        header.add(tlv::UNIQUE_ID, &id[..id.len().min(tlv::MAX_UNIQUE_ID_BYTES)]);
    }
    if wanted.ssl {
        // Without TLS no flag is set, and no certificate was verified.
        let value = terms.map_or(vec![0, 0, 0, 0, 1], |terms| describe_tls(terms, wanted));
        header.add(tlv::SSL, &value);
    }
}

/// Flags, the result of verification, and extensions of its own.
fn describe_tls(terms: &Terms, wanted: ProxyExtensions) -> Vec<u8> {
    const TLS: u8 = 1;
    const CERTIFICATE_IN_CONNECTION: u8 = 2;
    const CERTIFICATE_IN_SESSION: u8 = 4;
    let (flags, result) = match (terms.peer_chain.is_empty(), terms.is_resumed) {
        (true, _) => (TLS, 1),
        (false, true) => (TLS | CERTIFICATE_IN_SESSION, terms.verdict.result),
        (false, false) => {
            (TLS | CERTIFICATE_IN_SESSION | CERTIFICATE_IN_CONNECTION, terms.verdict.result)
        }
    };
    let client = wanted.cert_cn.then(|| terms.peer_certificate()).flatten();
    let name = client.as_ref().and_then(|client| client.subject().values("CN").next());
    let own = (wanted.cert_key || wanted.cert_sig).then(|| terms.own_certificate()).flatten();
    let key = own.as_ref().filter(|_| wanted.cert_key).and_then(Certificate::key_description);
    let parts = [
        (tlv::SSL_VERSION, terms.version_name()),
        (tlv::SSL_CN, name.as_deref()),
        (tlv::SSL_KEY_ALG, key.as_deref()),
        (
            tlv::SSL_SIG_ALG,
            own.filter(|_| wanted.cert_sig).and_then(|own| own.signature_algorithm()),
        ),
        (tlv::SSL_CIPHER, terms.cipher().filter(|_| wanted.ssl_cipher).map(|suite| suite.name)),
    ];
    let mut value = vec![flags, 0, 0, 0, result];
    for (kind, text) in parts {
        if let Some((text, Ok(len))) = text.map(|text| (text, u16::try_from(text.len()))) {
            value.extend([kind].into_iter().chain(len.to_be_bytes()).chain(text.bytes()));
        }
    }
    value
}
