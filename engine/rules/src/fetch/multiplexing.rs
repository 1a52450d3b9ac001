//! Fetches of how each connection carries its streams.

use super::{FetchKeyword, Made, fetch, flag, number};
use crate::Side::{self, Request, Response};
use crate::Type::{Bool, Int};
use crate::{Multiplexing, Scope};

pub const FETCHES: &[FetchKeyword] = &[
    fetch("fc_http_major", "", Int, "The client connection's major HTTP version.", |_| {
        figure(Request, 1, |mux| mux.major_version.into())
    }),
    fetch("bc_http_major", "", Int, "The server connection's major HTTP version.", |_| {
        figure(Response, 1, |mux| mux.major_version.into())
    }),
    fetch("fc_nb_streams", "", Int, "The streams on the client connection.", |_| {
        figure(Request, 1, |mux| mux.streams)
    }),
    fetch("bc_nb_streams", "", Int, "The streams on the server connection.", |_| {
        figure(Response, 1, |mux| mux.streams)
    }),
    fetch(
        "fc_settings_streams_limit",
        "",
        Int,
        "The most that the client connection can have.",
        |_| figure(Request, 1, |mux| mux.stream_limit),
    ),
    fetch(
        "bc_settings_streams_limit",
        "",
        Int,
        "The most that the server connection can have.",
        |_| figure(Response, 1, |mux| mux.stream_limit),
    ),
    fetch(
        "fc_glitches",
        "",
        Int,
        "The client's protocol faults on this connection. HTTP/1 tolerates none.",
        |_| figure(Request, 0, |mux| mux.glitches),
    ),
    fetch("bc_glitches", "", Int, "The same, of the server.", |_| {
        figure(Response, 0, |mux| mux.glitches)
    }),
    fetch("fs.id", "", Int, "The stream's number on the client connection; 0 in HTTP/1.", |_| {
        figure(Request, 0, |mux| mux.stream_id)
    }),
    fetch("bs.id", "", Int, "The same, on the server connection.", |_| {
        figure(Response, 0, |mux| mux.stream_id)
    }),
    fetch("fs.rst_code", "", Int, "The code with which the client reset the stream.", |_| {
        number(|scope| end(scope, Request)??.reset_code)
    }),
    fetch("bs.rst_code", "", Int, "The code with which the server reset it.", |_| {
        number(|scope| end(scope, Response)??.reset_code)
    }),
    fetch(
        "fs.aborted",
        "",
        Bool,
        "Whether the client has reset the stream or cut it short.",
        |_| aborted(Request, b'C'),
    ),
    fetch("bs.aborted", "", Bool, "Whether the server has.", |_| aborted(Response, b'S')),
];

/// The end that the message of `side` comes from, if there is one. It holds `None` in HTTP/1.
fn end(scope: &Scope, side: Side) -> Option<Option<Multiplexing>> {
    let facts = &scope.txn.facts;
    match side {
        Request => scope.frontend().map(|_| facts.client_mux),
        Response => (facts.connected_at != 0).then_some(facts.server_mux),
    }
}

/// `plain` is the figure of a connection that carries one stream at a time.
fn figure(side: Side, plain: u32, read: fn(Multiplexing) -> u32) -> Made {
    number(move |scope| Some(end(scope, side)?.map_or(plain, read)))
}

fn aborted(side: Side, cause: u8) -> Made {
    flag(move |scope| {
        let was_reset = end(scope, side)?.is_some_and(|mux| mux.reset_code.is_some());
        Some(was_reset || scope.txn.facts.termination.is_some_and(|letters| letters[0] == cause))
    })
}
