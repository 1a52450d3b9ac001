//! The origin's side of an HTTP/2 connection.

use std::rc::Rc;

use ringway_protocols::h2::Role;
use ringway_protocols::message::{BodySize, Head, Method};
use ringway_runtime::{sleep, spawn, until};

use super::content::Content;
use super::order::Order;
use crate::link::Link;
use crate::streams::{Stream, Streams};

/// Answers the requests of one connection, each in a task of its own.
pub(super) async fn serve(link: Link, content: Rc<Content>) {
    let streams = Streams::new(link, Role::Server);
    let answer = |stream, request: Result<&Head, u16>| {
        let order = match request {
            Ok(head) if head.method() == Method::Connect => {
                Order { answer_first: true, ..Order::refusal(501, "this is not a proxy") }
            }
            Ok(head) => Order::parse(head.target()),
            Err(status) => Order::refusal(status, "the request is malformed"),
        };
        let (content, invites) = (content.clone(), request.is_ok_and(|head| head.expects_continue));
        spawn(async move { _ = exchange(stream, order, invites, &content).await });
    };
    streams.drive(answer).await;
    // The connection ends either way.
    let _ = until(|| streams.link.socket.poll_flushed()).await;
}

/// `None` if the stream or its connection has failed.
async fn exchange(stream: Stream, order: Order, invites: bool, content: &Content) -> Option<()> {
    let mut head = Head::new();
    if invites {
        head.set_status(100).ok()?;
        stream.respond(&head);
    }
    if !order.answer_first {
        stream.received().await.ok()?;
    }
    if !order.delay.is_zero() {
        sleep(order.delay).await;
    }
    let body = content.body(&order);
    content.head(&order, &mut head).ok()?;
    head.body = match order.status {
        204 | 304 => BodySize::None,
        _ if order.chunked => BodySize::Unknown,
        _ => BodySize::Known(body.left),
    };
    stream.respond(&head);
    if order.close {
        stream.drain_connection();
    }
    stream.send_body(body).await.ok()?;
    stream.received().await.map(drop).ok()
}
