//! The crate's tests, as one executable.

mod fcgi;
mod h1_body;
mod h1_encode;
mod h1_properties;
mod h1_request;
mod h1_response;
mod h2_floods;
mod h2_flow;
mod h2_heads;
mod h2_pair;
mod h2_streams;
mod h3;
mod head;
mod health;
mod hpack_properties;
mod otlp;
mod peers;
mod proxy;
mod smtp;
mod spop;
mod support;
mod syslog;
mod tls;
