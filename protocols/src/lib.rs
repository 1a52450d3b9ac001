//! Ringway's codecs and protocol state machines.
//!
//! Nothing here does I/O or reads a clock: bytes go in, and events and bytes come out.
//! [`message`] is the form that every HTTP version shares; [`h1`] reads and writes it as HTTP/1,
//! [`h2`] as HTTP/2 and [`h3`] as HTTP/3.

#![forbid(unsafe_code)]

mod block;
pub mod fcgi;
pub mod h1;
pub mod h2;
pub mod h3;
pub mod health;
pub mod hpack;
pub mod message;
pub mod otlp;
pub mod peers;
pub mod protobuf;
pub mod proxy;
pub mod quic;
pub mod smtp;
pub mod socks4;
pub mod spop;
pub mod syslog;
pub mod tls;
pub mod websocket;
