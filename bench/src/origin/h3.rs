//! The origin's side of HTTP/3. A connection is known by its client's address.

use std::cell::RefCell;
use std::collections::HashMap;
use std::net::SocketAddr;
use std::rc::Rc;

use anyhow::{Context, Result};
use boring::pkey::PKey;
use boring::ssl::{SslContextBuilder, SslMethod};
use boring::x509::X509;
use quiche::h3::{Header, NameValue};
use ringway_protocols::message::Head;
use ringway_protocols::quic::{self as packet, Kind};
use ringway_runtime::{Datagram, sleep, spawn, until};

use super::content::Content;
use super::order::Order;
use super::udp;
use crate::quic::{self, Quic, Stream};

/// Serves with the chain and the key in `pem`.
pub(super) fn start(address: SocketAddr, name: Option<String>, pem: &[u8]) -> Result<SocketAddr> {
    let mut context = SslContextBuilder::new(SslMethod::tls())?;
    let mut chain = X509::stack_from_pem(pem)?.into_iter();
    context.set_certificate(&*chain.next().context("there is no certificate")?)?;
    chain.try_for_each(|certificate| context.add_extra_chain_cert(certificate))?;
    context.set_private_key(&*PKey::private_key_from_pem(pem)?)?;
    let mut config =
        quiche::Config::with_boring_ssl_ctx_builder(quiche::PROTOCOL_VERSION, context)?;
    quic::configure(&mut config)?;
    config.set_disable_active_migration(true);
    udp::start(address, move |socket| {
        let content = Rc::new(Content::new(name));
        let connections = Rc::<RefCell<HashMap<SocketAddr, Rc<Quic>>>>::default();
        move |datagram: Datagram| {
            let (peer, kind) =
                (datagram.peer, packet::Header::parse(&datagram.data, 0).map(|own| own.kind));
            let id = quiche::ConnectionId::from_vec(fastrand::u64(..).to_be_bytes().into());
            if !connections.borrow().contains_key(&peer)
                && matches!(kind, Some(Kind::Initial { .. }))
                && let Ok(accepted) = quiche::accept(&id, None, address, peer, &mut config)
            {
                let (quic, all, content) = (
                    Quic::new(accepted, socket.clone(), address),
                    connections.clone(),
                    content.clone(),
                );
                all.borrow_mut().insert(peer, quic.clone());
                spawn(async move {
                    until(|| quic.poll(|stream, fields| answer(stream, &fields, &content))).await;
                    quic.abandon();
                    all.borrow_mut().remove(&peer);
                });
            }
            if let Some(quic) = connections.borrow().get(&peer) {
                quic.receive(datagram);
                quic.wake_waiters();
            }
        }
    })
}

fn answer(stream: Stream, fields: &[Header], content: &Rc<Content>) {
    let field = |name: &[u8]| fields.iter().find(|own| own.name() == name).map(Header::value);
    let order = match (field(b":method"), field(b":path")) {
        (Some(b"CONNECT"), _) => {
            Order { answer_first: true, ..Order::refusal(501, "this is not a proxy") }
        }
        (_, Some(path)) => Order::parse(path),
        _ => Order::refusal(400, "the request is malformed"),
    };
    let (content, is_head) = (content.clone(), field(b":method") == Some(b"HEAD"));
    spawn(async move { _ = exchange(stream, order, is_head, &content).await });
}

/// `None` if the stream or its connection has failed.
async fn exchange(stream: Stream, order: Order, is_head: bool, content: &Content) -> Option<()> {
    if !order.answer_first {
        stream.received().await.ok()?;
    }
    if !order.delay.is_zero() {
        sleep(order.delay).await;
    }
    let (body, mut head) = (content.body(&order), Head::new());
    content.head(&order, &mut head).ok()?;
    let mut fields = vec![Header::new(b":status", order.status.to_string().as_bytes())];
    fields.extend(head.fields().map(|(name, value)| Header::new(name, value)));
    let has_body = !matches!(order.status, 204 | 304);
    if has_body && !order.chunked {
        fields.push(Header::new(b"content-length", body.left.to_string().as_bytes()));
    }
    if order.close {
        stream.drain_connection().await.ok()?;
    }
    let ends = is_head || !has_body || body.left == 0;
    stream.respond(&fields, ends).await.ok()?;
    stream.send_body(body.take_while(|_| !ends)).await.ok()?;
    stream.received().await.map(drop).ok()
}
