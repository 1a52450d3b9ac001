//! `ringway-origin`: a test server whose responses are set by the URL.
//!
//! `order` reads the URL and `content` makes the response; neither knows the HTTP version. `h1`,
//! `h2` and `h3` carry them.

mod content;
mod h1;
mod h2;
#[cfg(feature = "http3")]
mod h3;
mod order;
mod page;
pub(crate) mod udp;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::rc::Rc;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::{Parser, value_parser};
use ringway_protocols::h2::PREFACE;
use ringway_runtime::{Buf, until};
use rustls::{ServerConfig, ServerConnection};

use crate::link::Link;
use crate::server::{Server, parse_listen_address};
use crate::threads::MAX_THREADS;
use crate::{program, tls};
use content::Content;

const MAX_NAME_BYTES: usize = 256;

/// A fast HTTP test server. The URL sets the status, size, delay and framing of each response.
#[derive(Parser)]
#[command(name = "ringway-origin", version, after_help = order::HELP)]
pub struct Options {
    /// Where to listen; port 0 takes a free port
    #[arg(short = 'L', long, value_name = "[HOST]:PORT", default_value = "127.0.0.1:8000", value_parser = parse_listen_address)]
    listen: SocketAddr,
    /// A name to show in each response's x-origin field, and as the body when there is no query
    #[arg(long, value_parser = parse_name)]
    name: Option<String>,
    /// How many threads serve
    #[arg(short, long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..=MAX_THREADS))]
    threads: u16,
    /// Serve TLS, with a new self-signed certificate for localhost
    #[arg(long)]
    tls: bool,
    /// Serve TLS, with the certificates and the key in this PEM file
    #[arg(long, value_name = "FILE")]
    crt: Option<PathBuf>,
    /// Serve TLS, and HTTP/3 on the same UDP port
    #[arg(long)]
    http3: bool,
    /// Send each datagram to the same UDP port back
    #[arg(long, conflicts_with = "http3")]
    udp_echo: bool,
}

/// Runs the command. It prints `listening on URL` once it accepts connections.
pub fn main(options: Options) -> Result<ExitCode> {
    let read = |path: &PathBuf| {
        let pem = std::fs::read(path)?;
        anyhow::Ok((tls::server(&pem)?, pem))
    };
    let (tls, pem) = match &options.crt {
        Some(path) => Some(read(path).with_context(|| format!("cannot use {}", path.display()))?),
        None if options.tls || options.http3 => {
            let pem = tls::self_signed()?.into_bytes();
            Some((tls::server(&pem)?, pem))
        }
        None => None,
    }
    .unzip();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let server = start(options.listen, options.threads.into(), options.name.clone(), tls)?;
    match pem.filter(|_| options.http3) {
        #[cfg(feature = "http3")]
        Some(pem) => _ = h3::start(server.address, options.name, &pem)?,
        #[cfg(not(feature = "http3"))]
        Some(_) => anyhow::bail!(crate::NO_HTTP3),
        None if options.udp_echo => _ = udp::echo(server.address)?,
        None => {}
    }
    program::print(&format!("listening on {scheme}://{}", server.address))?;
    server.wait().context("the origin stopped")?;
    Ok(ExitCode::SUCCESS)
}

/// Starts an origin on threads of this process.
pub(crate) fn start(
    listen: SocketAddr,
    threads: usize,
    name: Option<String>,
    tls: Option<Arc<ServerConfig>>,
) -> Result<Server> {
    Server::start(listen, threads, move || {
        let (content, tls) = (Rc::new(Content::new(name.clone())), tls.clone());
        move |socket| {
            if let Ok(session) = tls.clone().map(ServerConnection::new).transpose() {
                let link = Link::new(socket, session.map(Into::into));
                ringway_runtime::spawn(serve(link, content.clone()));
            }
        }
    })
}

/// Tells the versions apart by their first bytes.
async fn serve(link: Link, content: Rc<Content>) {
    let mut start = Vec::new();
    while PREFACE.starts_with(&start) && start.len() < PREFACE.len() {
        let Ok(Some(bytes)) = until(|| link.poll_receive()).await else { return };
        start.extend_from_slice(&bytes);
    }
    let is_http2 = start.starts_with(PREFACE);
    link.unread(Buf::copy_from(&std::mem::take(&mut start)));
    if is_http2 { h2::serve(link, content).await } else { h1::serve(link, content).await }
}

fn parse_name(text: &str) -> Result<String, String> {
    if (1..=MAX_NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control) {
        Ok(text.into())
    } else {
        Err(format!("expected 1 to {MAX_NAME_BYTES} bytes without control characters"))
    }
}
