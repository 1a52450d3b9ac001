//! Opening a connection to a peer, and taking one from it.

use std::collections::VecDeque;
use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringway_protocols::peers::{Hello, Status};
use ringway_proxy::socket_address;
use ringway_tls::{Contexts, Target};
use socket2::Socket;

use super::Section;
use super::link::Link;
use crate::executor::{self, Stream};
use crate::running::Running;

/// For connecting, TLS and the hello together.
const PATIENCE: Duration = Duration::from_secs(5);
/// The most strangers at once. One more closes the oldest, so silent ones cannot keep a peer out.
const MAX_GREETINGS: usize = 64;
/// Two connections that were opened this close together have crossed.
const CROSSING_TIME: Duration = Duration::from_secs(1);
const REST: Duration = Duration::from_millis(20);

pub async fn dial(running: &Running, section: &Section, index: usize) -> io::Result<Link> {
    let (server, peer) = (section.server(index), &section.peers[index]);
    let greet = async {
        peer.status.set("CONN");
        let address =
            section.successor.clone().map_or_else(|| socket_address(&server.address), Ok)?;
        let socket = running.engine.peer_socket(&section.config, index, &address)?;
        let stream = Stream::connect(socket, &address).await?;
        peer.dialled_at.set(Some(Instant::now()));
        let handshake = server.traffic_tls().map(|settings| {
            let connector =
                with_tls(running, section, |tls, at| tls.peer_connector(at, index).cloned())?;
            let name = server.hostname.as_deref();
            let verify_host = settings.verify_host.as_deref();
            let target = Target { sni: name.map(str::as_bytes), verify_host, ..Target::default() };
            connector.connect(target).map_err(|error| io::Error::other(error.explain()))
        });
        let mut link = Link::new(stream, handshake.transpose()?);
        let hello = Hello { to: &server.name, from: &section.config.local };
        link.queue(hello.line(std::process::id()).as_bytes())?;
        while link.input.len() < Status::LEN {
            link.advance(None).await?;
        }
        let answer = Status::parse(link.input.drain(..Status::LEN).as_slice());
        let (status, cause) = match answer {
            Status::Accepted => return Ok(link),
            Status::TryAgain => ("RETR", "it asks for another try"),
            Status::Malformed => ("PROT", "it does not speak the peers protocol"),
            Status::BadVersion => ("VERS", "it speaks another version"),
            Status::WrongName => ("NAME", "it has another name"),
            Status::UnknownPeer => ("UNKN", "it does not list this node"),
        };
        peer.status.set(status);
        Err(io::Error::other(cause))
    };
    executor::timeout(Some(PATIENCE), greet).await.unwrap_or(Err(io::ErrorKind::TimedOut.into()))
}

pub async fn accept(running: Rc<Running>, section: Rc<Section>, socket: Arc<Socket>) {
    let mut greetings = VecDeque::new();
    loop {
        match socket.accept().and_then(|(client, _)| Stream::accepted(client)) {
            Ok(stream) => {
                let (running, section) = (running.clone(), section.clone());
                greetings.truncate(MAX_GREETINGS - 1);
                greetings.push_front(executor::spawn(async move {
                    // Strangers get no log line, for anybody could fill the log.
                    let _ =
                        executor::timeout(Some(PATIENCE), answer(&running, &section, stream)).await;
                }));
                executor::pause().await;
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                executor::readable(socket.as_fd()).await;
            }
            Err(_) => executor::sleep(REST).await,
        }
    }
}

async fn answer(running: &Running, section: &Section, stream: Stream) -> io::Result<()> {
    let has_tls = section.config.frontend.binds.iter().any(|bind| bind.tls.is_some());
    let acceptor =
        has_tls.then(|| with_tls(running, section, |tls, at| tls.peers_acceptor(at).cloned()));
    let mut link = Link::new(stream, acceptor.transpose()?.map(|acceptor| acceptor.accept()));
    let verdict = loop {
        match Hello::parse(&link.input) {
            Ok(None) => _ = link.advance(None).await?,
            Ok(Some((hello, len))) => break admit(section, &hello).map(|index| (index, len)),
            Err(status) => break Err(status),
        }
    };
    match verdict {
        Ok((index, len)) => {
            link.input.drain(..len);
            link.queue(Status::Accepted.line().as_bytes())?;
            section.peers[index].receive(link);
        }
        Err(status) => link.end_with(status.line().as_bytes()).await,
    }
    Ok(())
}

/// The index of the peer that has sent `hello`.
fn admit(section: &Section, hello: &Hello) -> Result<usize, Status> {
    let (local, servers) = (&section.config.local, &section.config.backend.servers);
    if hello.to != local {
        return Err(Status::WrongName);
    }
    let index = servers.iter().position(|it| it.name == hello.from).ok_or(Status::UnknownPeer)?;
    let peer = &section.peers[index];
    let has_crossed = peer.dialled_at.get().is_some_and(|at| at.elapsed() < CROSSING_TIME);
    peer.count(
        |counts| &mut counts.collisions,
        usize::from(has_crossed || peer.is_connected.get()),
    );
    // If each took the other's connection, both would close. That of the lower name stays.
    if has_crossed && hello.to < hello.from { Err(Status::TryAgain) } else { Ok(index) }
}

/// A part of the section's TLS, as the last reload has left it.
fn with_tls<T>(
    running: &Running,
    section: &Section,
    find: impl FnOnce(&Contexts, usize) -> Option<T>,
) -> io::Result<T> {
    let generation = running.engine.generation();
    let index = generation.config.peers.iter().position(|it| it.name == section.config.name);
    index
        .and_then(|index| find(&generation.program.tls, index))
        .ok_or(io::ErrorKind::NotFound.into())
}
