//! HTTP/2 (RFC 9113), with extended CONNECT (RFC 8441), for clients and servers.
//!
//! Bytes go into [`Connection::receive`] and come out as [`Event`]s. What is to be sent gathers in
//! [`Connection::output`]. A stream is named by a [`Key`], which is good until it is released.
//!
//! ```
//! use ringway_protocols::h2::{Config, Connection, Event, Role};
//! use ringway_protocols::message::Head;
//!
//! let mut client = Connection::<()>::new(Role::Client, Config::default());
//! let mut server = Connection::<()>::new(Role::Server, Config::default());
//! let mut head = Head::new();
//! head.append("host", "example.com")?;
//! let stream = client.send_request(&head).expect("a new connection has room");
//! client.send_end(stream);
//!
//! let mut input = client.output();
//! while !input.is_empty() {
//!     let (used, event) = server.receive(input, &mut head)?;
//!     input = &input[used..];
//!     if let Some(Event::Head { stream, .. }) = event {
//!         assert_eq!(head.target(), b"https://example.com/");
//!         server.send_response(stream, &Head::new());
//!         server.send_data(stream, b"hello");
//!         server.send_end(stream);
//!         server.release(stream);
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod block;
mod connection;
mod control;
mod data;
mod error;
mod flow;
pub mod frame;
mod glitches;
mod receive;
mod send;
mod settings;
mod streams;

use std::ops::Range;

pub use connection::Connection;
pub use error::{Code, Error, Reset};
pub use settings::Config;
pub use streams::Key;

/// What a client sends first.
pub const PREFACE: &[u8; 24] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// Which end of a connection this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Client,
    Server,
}

/// What the peer has sent. `end` says that its message ends there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The head holds a request, which opens the stream; or a response, interim or final.
    Head { stream: Key, end: bool },
    /// A request opens the stream, but cannot be served. It is to be answered with this status.
    Rejected { stream: Key, status: u16 },
    /// A request was malformed, and has been reset without opening a stream.
    Malformed,
    /// This range of the input is body. It is empty only at the end. The peer may send more once it
    /// is [consumed](Connection::consume).
    Data { stream: Key, range: Range<usize>, end: bool },
    /// The head holds trailers, which end the message.
    Trailers { stream: Key },
    /// The stream has ended early; see [`Connection::reset_of`].
    Reset { stream: Key },
    /// More may be sent on this stream, or with `None` on the connection.
    Window { stream: Option<Key> },
    /// The peer's settings have arrived or changed, and with them perhaps every stream's window.
    Settings,
    /// The peer takes no new streams. Those that it will not process have been reset as refused.
    GoAway(Code),
    /// The answer to [`Connection::ping`].
    Pong,
}
