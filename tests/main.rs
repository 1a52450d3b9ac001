//! Black-box tests of the built binary, over loopback.
//!
//! A test that needs a program other than Ringway is ignored by plain `cargo test`, and run by
//! `make test`.

mod access_logs;
mod acme;
mod actions;
mod answers;
mod auth;
mod balancing;
mod bounds;
mod checks;
mod command_line;
mod command_socket;
mod constant_time;
mod content;
#[cfg(feature = "http3")]
mod crossing;
mod ctl;
mod diagnostics;
mod discovery;
mod edits;
mod errands;
mod explain;
mod fastcgi;
mod framing;
mod grpc;
mod hashing;
mod http1;
mod http2;
mod http2_floods;
mod http2_peers;
mod http2_servers;
mod install;
mod lifecycle;
mod limits;
mod listeners;
mod log_targets;
mod lua;
mod mail;
mod peers;
mod persistence;
mod pools;
mod proxy_protocol;
mod queues;
#[cfg(feature = "http3")]
mod quic;
mod rates;
mod reload;
mod retries;
mod reverse;
mod routing;
mod samples;
mod sharing;
mod splicing;
mod spoe;
mod stats;
mod stick_tables;
mod support;
mod tables;
mod tcp;
mod telemetry;
mod timeouts;
mod tls;
mod tokens;
mod udp;
mod upgrade;
mod waiting;
mod websocket;
