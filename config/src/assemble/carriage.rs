//! What follows for a section's binds from `http3` and from `mode udp`.

use std::sync::Arc;

use super::Proxy;
use crate::problem::Invalid;
use crate::source::Span;
use crate::{Address, Bind, Carriage, Line, Mode, Word};

/// How long a client may remember `alt-svc`.
const ANNOUNCED_SECONDS: u32 = 86_400;

/// The QUIC bind that `http3` adds to `bind`.
pub(crate) fn twin(bind: &Bind) -> Result<Bind, Invalid> {
    let is_tcp = |address: &Address| matches!(address, Address::Inet(_) | Address::Fd(_));
    if bind.carriage != Carriage::Stream || !bind.addresses.iter().all(is_tcp) {
        return Err(Invalid::new("`http3` needs a TCP address, to add its UDP port"));
    } else if bind.tls.is_none() {
        return Err(Invalid::new("`http3` needs `ssl`"));
    }
    let mut twin = Bind {
        carriage: Carriage::Quic,
        ids: vec![0; bind.ids.len()],
        name: bind.name.as_ref().map(|name| format!("{name}-quic")),
        mux: <_>::default(),
        shards: None,
        accept_proxy: false,
        ..bind.clone()
    };
    twin.guid_prefix.iter_mut().for_each(|prefix| prefix.text.push_str("-quic"));
    twin.tls.iter_mut().for_each(|tls| tls.options.alpn = None);
    Ok(twin)
}

/// The binds have their IDs by now.
pub(super) fn settle(proxy: &mut Proxy) {
    let binds = &mut proxy.frontend.binds;
    if proxy.frontend.mode == Mode::Udp {
        let plain = binds.iter_mut().filter(|bind| bind.carriage == Carriage::Stream);
        plain.for_each(|bind| bind.carriage = Carriage::Datagrams);
    }
    let pairs = binds.windows(2).zip(&proxy.bind_spans);
    let pairs = pairs.filter(|(pair, _)| pair[0].quic.is_paired && pair[1].is_twin());
    let lines = pairs.flat_map(|(pair, &span)| {
        (0..pair[0].addresses.len()).map(move |index| announce(pair, index, span))
    });
    let lines: Vec<_> = lines.collect();
    proxy.rules.http_after_response.splice(..0, lines);
}

/// The rule that tells the clients of one address of its twin.
fn announce(pair: &[Bind], index: usize, span: Span) -> Line {
    let port = match &pair[0].addresses[index] {
        Address::Inet(address) if address.port() > 0 => address.port().to_string(),
        _ => "%[dst_port]".into(),
    };
    let value = format!("h3=\":{port}\"; ma={ANNOUNCED_SECONDS}");
    let condition =
        format!("if {{ so_id {} {} }} {{ quic_enabled }}", pair[0].ids[index], pair[1].ids[index]);
    let words = ["set-header", "alt-svc", &value].into_iter().chain(condition.split(' '));
    Line {
        words: words.map(|text| Word::new(text, span)).collect(),
        location: pair[0].location.clone(),
        base: Arc::from(std::path::Path::new("")),
    }
}
