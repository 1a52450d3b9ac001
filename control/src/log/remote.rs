//! Writing lines to a syslog server that is connected to: at `tcp@`, or in a ring or a backend.

use std::io;
use std::time::{Duration, Instant};

use ringway_config::{Address, Server};
use ringway_proxy::{Generation, Inspector, socket_address};
use ringway_tls::{Handshake, Target};
use socket2::{Socket, Type};

use super::lines::Lines;
use super::link::{Link, refusal};
use super::output::Output;
use super::sink::{Outlet, RETRY_DELAY, Sink};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a server that has left the configuration may take nothing.
const PARTING_TIMEOUT: Duration = Duration::from_secs(10);
const CHUNK_BYTES: usize = 64 << 10;

pub enum Place {
    Fixed(Address),
    /// By the names of its backend and its own. It follows reloads, commands and DNS.
    Server(Inspector, String, String),
}

pub struct Remote {
    place: Place,
    way: Option<Way>,
    /// The settings that `way` was opened by, and the last generation that was seen to have them.
    settings: Option<(Server, u64)>,
    opened_at: Option<Instant>,
    /// `timeout server`
    timeout: Option<Duration>,
    /// What has cut the last write short.
    failure: Option<io::Error>,
    lost: u64,
}

enum Way {
    Stream(Box<Link>),
    Datagrams(Output),
}

impl Remote {
    pub fn new(place: Place) -> Self {
        Self {
            place,
            way: None,
            settings: None,
            opened_at: None,
            timeout: None,
            failure: None,
            lost: 0,
        }
    }

    /// Leaves a server that has closed, or is now reached in another way.
    fn review(&mut self) -> io::Result<()> {
        if let (Place::Server(inspector, backend, name), Some((old, seen))) =
            (&self.place, &mut self.settings)
        {
            let generation = inspector.generation();
            let is_new = std::mem::replace(seen, generation.number) != generation.number;
            let found = is_new.then(|| generation.config.find_server(backend, name)).flatten();
            if let Some((backend, index)) = found {
                let config = &generation.config.backends[backend];
                self.timeout = config.timeouts.server;
                if !is_reached_alike(old, &config.servers[index]) {
                    self.finish();
                }
            }
        }
        let Some(Way::Stream(link)) = &mut self.way else { return Ok(()) };
        let Err(error) = link.listen() else { return Ok(()) };
        self.lost += self.abandon();
        // It is no fault to close a connection that has been idle.
        if self.opened_at.is_some_and(|at| at.elapsed() < RETRY_DELAY) {
            Err(error)
        } else {
            Ok(())
        }
    }

    fn open(&mut self) -> io::Result<Way> {
        self.opened_at = Some(Instant::now());
        let link = match &self.place {
            Place::Fixed(address) => {
                let address = socket_address(address)?;
                let socket = Socket::new(address.domain(), Type::STREAM, None)?;
                Link::open((socket, address), None, CONNECT_TIMEOUT)
            }
            Place::Server(inspector, backend, name) => {
                let generation = inspector.generation();
                let found = generation.config.find_server(backend, name);
                let (backend, index) =
                    found.ok_or_else(|| io::Error::other("it has been removed"))?;
                let config = &generation.config.backends[backend];
                let (server, ends) =
                    (&config.servers[index], generation.log_socket(backend, index)?);
                (self.settings, self.timeout) =
                    (Some((server.clone(), generation.number)), config.timeouts.server);
                if server.is_datagram() {
                    return Ok(Way::Datagrams(Output::of_socket(ends)));
                }
                let timeout = config.timeouts.connect.unwrap_or(CONNECT_TIMEOUT);
                Link::open(ends, handshake(&generation, backend, index)?, timeout)
            }
        };
        Ok(Way::Stream(link?.into()))
    }

    /// How many lines were on their way.
    fn abandon(&mut self) -> u64 {
        if let Some(Way::Stream(link)) = self.way.take() { link.abandon() } else { 0 }
    }
}

impl Outlet for Remote {
    fn write(&mut self, lines: &Lines, offset: usize, sink: &Sink) -> io::Result<usize> {
        self.failure.take().map_or_else(|| self.review(), Err)?;
        if self.lost > 0 {
            return Ok(offset);
        }
        let way = self.way.take().map_or_else(|| self.open(), Ok)?;
        let link = match self.way.insert(way) {
            Way::Stream(link) => link,
            Way::Datagrams(output) => {
                let outcome = output.write(lines, offset, sink);
                self.lost += output.take_lost();
                return outcome;
            }
        };
        let ends = lines.ends_after(offset);
        let count = ends.partition_point(|&end| end - offset <= CHUNK_BYTES).max(1);
        let counts_octets = self.settings.as_ref().is_some_and(|(own, _)| own.log.counts_octets);
        let gives_up = |silence| {
            self.timeout.is_some_and(|limit| silence >= limit)
                || (silence >= PARTING_TIMEOUT && sink.is_closing())
        };
        let outcome = link.queue(lines.from(offset).take(count), counts_octets);
        let Err(error) = outcome.and_then(|()| link.flush(&gives_up)) else {
            if lines.is_notice {
                link.discount_last();
            }
            return Ok(ends[count - 1]);
        };
        // Of the lines that have not arrived, those in hand are sent again.
        let missing = self.abandon();
        let arrived = count.saturating_sub(missing as usize);
        self.lost += missing.saturating_sub(count as u64);
        if arrived == 0 {
            return Err(error);
        }
        self.failure = Some(error);
        Ok(ends[arrived - 1])
    }

    fn take_lost(&mut self) -> u64 {
        std::mem::take(&mut self.lost)
    }

    fn is_connection(&self) -> bool {
        !matches!(self.way, Some(Way::Datagrams(_)))
    }

    fn finish(&mut self) {
        if let Some(Way::Stream(link)) = self.way.take() {
            self.lost += link.close();
        }
    }
}

fn is_reached_alike(old: &Server, new: &Server) -> bool {
    (&old.address, old.is_datagram(), old.log.counts_octets, &old.tls, &old.socket, &old.source)
        == (
            &new.address,
            new.is_datagram(),
            new.log.counts_octets,
            &new.tls,
            &new.socket,
            &new.source,
        )
}

/// Without `sni`, a server's host name is what is sent and verified.
fn handshake(
    generation: &Generation,
    backend: usize,
    index: usize,
) -> io::Result<Option<Handshake>> {
    let (program, server) =
        (&generation.program, &generation.config.backends[backend].servers[index]);
    let Some(settings) = server.traffic_tls() else { return Ok(None) };
    let connector = program.tls.connector(backend, index);
    let connector = connector.ok_or_else(|| io::Error::other("its TLS is not loaded"))?;
    let sni = program.log_server_name(backend, index);
    let host =
        server.hostname.as_deref().filter(|_| settings.sni_auto && settings.verify_host.is_none());
    let target = Target {
        sni: sni.as_deref().or(host.map(str::as_bytes)),
        verify_host: settings.verify_host.as_deref(),
        alpn: settings.settings.options.alpn.as_deref().unwrap_or_default(),
        ..Target::default()
    };
    connector.connect(target).map(Some).map_err(refusal)
}
