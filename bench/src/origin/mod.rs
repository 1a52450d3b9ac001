//! `ringway-origin`: a test server whose responses are set by the URL.
//!
//! `order` reads the URL and `content` makes the response; neither knows the HTTP version. `h1`
//! carries them over HTTP/1.

mod content;
mod h1;
mod order;

use std::net::SocketAddr;
use std::process::ExitCode;
use std::rc::Rc;

use anyhow::{Context, Result};
use clap::{Parser, value_parser};

use crate::program;
use crate::server::{Server, parse_listen_address};
use crate::threads::MAX_THREADS;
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
}

/// Runs the command. It prints `listening on http://ADDRESS` once it accepts connections.
pub fn main(options: Options) -> Result<ExitCode> {
    let server = start(options.listen, options.threads.into(), options.name)?;
    program::print(&format!("listening on http://{}", server.address))?;
    server.wait().context("the origin stopped")?;
    Ok(ExitCode::SUCCESS)
}

/// Starts an origin on threads of this process.
pub(crate) fn start(listen: SocketAddr, threads: usize, name: Option<String>) -> Result<Server> {
    Server::start(listen, threads, move || {
        let content = Rc::new(Content::new(name.clone()));
        move |socket| {
            ringway_runtime::spawn(h1::serve(socket, content.clone()));
        }
    })
}

fn parse_name(text: &str) -> Result<String, String> {
    if (1..=MAX_NAME_BYTES).contains(&text.len()) && !text.contains(char::is_control) {
        Ok(text.into())
    } else {
        Err(format!("expected 1 to {MAX_NAME_BYTES} bytes without control characters"))
    }
}
