//! The end of a stream that answers its request, in whichever version.

use std::task::Poll;

use ringway_config::Protocol;
use ringway_protocols::h1::Limits;
use ringway_protocols::message::{Head, Method};
use ringway_rules::Facts;
use ringway_runtime::{Buf, TaskId};

use super::shared::{Exchange, in_version};
use super::{Endpoint, Fault, Output, fcgi, h1};
use crate::transport::Transport;

pub enum Server {
    /// Also the plain bytes of TCP mode.
    H1(h1::Connection),
    Shared(Exchange),
    /// Pools take it for HTTP/1, for it too carries one exchange at a time.
    Fcgi(fcgi::Connection),
}

impl Server {
    /// A connection that carries one exchange at a time.
    pub fn serial(transport: Transport, is_fcgi: bool) -> Self {
        match is_fcgi {
            true => Self::Fcgi(fcgi::Connection::new(transport)),
            false => Self::H1(h1::Connection::new(transport)),
        }
    }

    /// Whether it is what a stream wants, which `None` says may be either version.
    #[inline]
    pub fn speaks(&self, wanted: Option<Protocol>) -> bool {
        let own = if let Self::Shared(own) = self { own.protocol() } else { Protocol::Http1 };
        wanted.is_none_or(|wanted| wanted == own)
    }

    #[inline]
    pub fn tls(&self) -> Option<&std::rc::Rc<ringway_tls::Facts>> {
        match self {
            Self::H1(connection) => connection.tls(),
            Self::Shared(exchange) => exchange.tls(),
            Self::Fcgi(connection) => connection.socket.tls(),
        }
    }

    /// Reads the next response head, interim or final, and says whether a tunnel follows it.
    /// `partial` keeps what has arrived of it between calls.
    #[inline]
    pub fn poll_response(
        &mut self,
        method: Method,
        head: &mut Head,
        partial: &mut Vec<u8>,
        limits: Limits,
    ) -> Poll<Result<bool, Fault>> {
        match self {
            Self::H1(connection) => connection.poll_response(method, head, partial, limits),
            Self::Shared(exchange) => exchange.poll_response(head),
            Self::Fcgi(connection) => {
                connection.poll_response(method, head, partial, limits).map_ok(|()| false)
            }
        }
    }

    /// Whether the server will go on reading the request after its response.
    #[inline]
    pub fn stays_open(&self) -> bool {
        match self {
            Self::H1(connection) => connection.stays_open(),
            Self::Shared(_) => true,
            Self::Fcgi(connection) => connection.stays_open(),
        }
    }

    /// Notes that the server answered before it had the whole request.
    pub fn note_early_answer(&mut self) {
        if let Self::H1(connection) = self {
            connection.note_early_answer();
        }
    }

    /// Keeps the bytes behind a tunnel's head from being read as its body.
    pub fn end_input(&mut self) {
        if let Self::H1(connection) = self {
            connection.end_input();
        }
    }

    /// Has the connection closed after this exchange, and any others that it carries.
    pub fn retire(&mut self) {
        match self {
            Self::H1(connection) => connection.retire(),
            Self::Shared(exchange) => exchange.retire(),
            Self::Fcgi(connection) => connection.retire(),
        }
    }

    /// Whether another request may be sent on the connection.
    #[inline]
    pub fn is_reusable(&self) -> bool {
        match self {
            Self::H1(connection) => connection.is_reusable(),
            Self::Shared(exchange) => exchange.is_usable(),
            Self::Fcgi(connection) => connection.is_reusable(),
        }
    }

    /// Has `task` woken when the connection stops being reusable.
    #[inline]
    pub fn wake_on_close(&self, task: TaskId) {
        match self {
            Self::H1(connection) => connection.wake_on_close(task),
            Self::Shared(exchange) => exchange.wake_on_close(task),
            Self::Fcgi(connection) => connection.wake_on_close(task),
        }
    }

    /// Lets go of a connection that has served its purpose.
    pub fn discard(self) {
        if let Self::H1(connection) = self {
            connection.discard();
        }
    }

    /// Brings up to date what `facts` say of this end.
    #[inline]
    pub fn describe(&self, facts: &mut Facts) {
        facts.server_mux = match self {
            Self::H1(_) | Self::Fcgi(_) => None,
            Self::Shared(exchange) => Some(exchange.multiplexing()),
        };
    }
}

macro_rules! either {
    ($server:expr, $method:ident($($argument:expr),*)) => {
        match $server {
            Self::H1(connection) => connection.$method($($argument),*),
            Self::Shared(exchange) => in_version!(Exchange, exchange, own => own.channel.$method($($argument),*)),
            Self::Fcgi(connection) => connection.$method($($argument),*),
        }
    };
}

impl Endpoint for Server {
    #[inline]
    fn poll_body(&mut self, trailers: &mut Head) -> Poll<Result<Option<Buf>, Fault>> {
        either!(self, poll_body(trailers))
    }

    #[inline]
    fn body_ended(&self) -> bool {
        either!(self, body_ended())
    }

    #[inline]
    fn poll_closed(&self) -> Poll<Result<(), Fault>> {
        either!(self, poll_closed())
    }

    #[inline]
    fn poll_writable(&self) -> Poll<Result<(), Fault>> {
        either!(self, poll_writable())
    }

    #[inline]
    fn poll_flushed(&self) -> Poll<Result<(), Fault>> {
        either!(self, poll_flushed())
    }

    #[inline]
    fn send_body(&mut self, data: Buf) {
        either!(self, send_body(data));
    }

    #[inline]
    fn end_body(&mut self, trailers: &Head) {
        either!(self, end_body(trailers));
    }

    #[inline]
    fn output(&self) -> Result<Output, Fault> {
        either!(self, output())
    }

    #[inline]
    fn plain_bytes_ahead(&self) -> u64 {
        either!(self, plain_bytes_ahead())
    }

    fn plain(&mut self) -> Option<&mut h1::Connection> {
        either!(self, plain())
    }

    #[inline]
    fn start_tunnel(&mut self) {
        either!(self, start_tunnel());
    }

    #[inline]
    fn socket(&self) -> socket2::SockRef<'_> {
        either!(self, socket())
    }

    fn subject(&self) -> crate::tracing::Subject<'static> {
        either!(self, subject())
    }

    fn path_figures(&self) -> Option<ringway_rules::TcpInfo> {
        either!(self, path_figures())
    }
}
