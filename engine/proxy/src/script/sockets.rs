//! The connections that scripts open. Each stays on its core, and a script holds a token for it.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, Shutdown, SocketAddr};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::Duration;

use ringway_config::{Address, parse_dns_name};
use ringway_lua::{Answer, Args, Value};
use ringway_runtime::{
    Buf, Instant, Outbox, Socket, now, poll_deadline, sleep, spawn, timeout_at, until,
};
use ringway_tls::{Connector, Target};
use socket2::{SockAddr, Type};

use super::tasks::Task;
use crate::core::{Core, Message, Scene, next_id};
use crate::lookup::Lookups;
use crate::transport::{EarlyData, Shaking, Transport};

/// The most sockets that scripts may have open on one core, the HTTP client's included.
const MAX_SOCKETS: usize = 4096;
/// A socket that has been unused for this long may be garbage, which only a collection can tell.
const SUSPICION: Duration = Duration::from_secs(1);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const PIECE_BYTES: usize = 32 << 10;

#[derive(Default)]
pub(super) struct Sockets {
    open: RefCell<HashMap<u64, Rc<Link>>>,
    /// Each connection, and each attempt at one, holds a reference.
    census: Rc<()>,
    is_watched: Cell<bool>,
}

pub(super) struct Connection {
    transport: Transport,
    _counted: Rc<()>,
}

struct Link {
    connection: Connection,
    token: Weak<()>,
    /// `NEVER` once a collection has found it alive.
    used_at: Cell<Instant>,
}

struct Token {
    id: u64,
    core: usize,
    inbox: Outbox<Message>,
    _alive: Arc<()>,
}

pub(super) async fn connect(scene: &Scene, args: Args<'_>, timeout: Option<Duration>) -> Answer {
    let (core, scripts) = (&scene.core, scene.generation.program.scripts.as_ref().ok_or("closed")?);
    let port = args.has(1).then(|| args.int(1)).transpose()?;
    let port = port.map(u16::try_from).transpose().map_err(|_| "the port is out of range")?;
    let (text, connector) =
        (args.text(0)?, args.flag(2).then_some(scripts.unverified.as_ref()).transpose()?);
    let attempt = async {
        let prefers_ipv4 = scene.generation.config.global.http_client.prefers_ipv4;
        let address =
            locate(scene, &text, port, prefers_ipv4 || text.starts_with("localhost")).await?;
        let name = Some(text.as_str())
            .filter(|name| name.parse::<IpAddr>().is_err() && parse_dns_name(name).is_ok());
        Connection::open(core, &address, connector.map(|connector| (connector, name))).await
    };
    let connection = timeout_at(now() + timeout.unwrap_or(CONNECT_TIMEOUT), attempt)
        .await
        .ok_or("timeout")??;
    let options = connection.transport.options();
    let [own, peer] =
        [options.local_addr(), options.peer_addr()].map(|address| describe(&address.ok()?));
    let (id, alive, sockets) = (next_id(), Arc::new(()), &core.scripts.sockets);
    let link = Link { connection, token: Arc::downgrade(&alive), used_at: now().into() };
    sockets.open.borrow_mut().insert(id, link.into());
    if !sockets.is_watched.replace(true) {
        spawn(watch(core.clone()));
    }
    let token = Token {
        id,
        core: core.index,
        inbox: core.shared.inboxes[core.index].clone(),
        _alive: alive,
    };
    Ok(Value::record([("link", Value::handle(token)), ("own", own.into()), ("peer", peer.into())]))
}

pub(super) async fn read(core: &Core, args: Args<'_>, timeout: Option<Duration>) -> Answer {
    let link = Using::of(core, args)?;
    Ok(link.0.connection.read(timeout).await?.as_deref().into())
}

pub(super) async fn write(core: &Core, args: Args<'_>, timeout: Option<Duration>) -> Answer {
    Using::of(core, args)?.0.connection.write(&args.bytes(2)?, timeout).await.map(Value::from)
}

pub(super) fn close(core: &Core, args: Args) -> Answer {
    let token = args.object::<Token>(0)?;
    if token.core == core.index {
        forget(core, token.id)
    } else {
        token.give_up()
    }
    Ok(Value::Nil)
}

fn forget(core: &Core, id: u64) {
    if let Some(link) = core.scripts.sockets.open.borrow_mut().remove(&id) {
        link.connection.transport.take_leave();
        // This ends the wait of a task that still reads it.
        let _ = link.connection.transport.options().shutdown(Shutdown::Both);
    }
}

/// Has the garbage collected when a socket may be among it, for scripts often leave theirs open.
async fn watch(core: Rc<Core>) {
    let sockets = &core.scripts.sockets;
    while !sockets.open.borrow().is_empty() {
        sleep(SUSPICION).await;
        sockets.open.borrow_mut().retain(|_, link| link.token.strong_count() > 0);
        let is_suspect = |link: &&Rc<Link>| {
            Rc::strong_count(link) == 1 && now().since(link.used_at.get()) >= SUSPICION
        };
        let suspects = sockets
            .open
            .borrow()
            .values()
            .filter(is_suspect)
            .map(|link| link.used_at.set(Instant::NEVER))
            .count();
        let scene = core.view().scene.clone();
        let scripts = scene.generation.program.scripts.iter().filter(|_| suspects > 0);
        for run in scripts.flat_map(|scripts| scripts.collections(core.index)) {
            if let Ok(task) = Task::new(&scene, None) {
                task.drive(run, None).await;
            }
        }
    }
    sockets.is_watched.set(false);
}

/// An address as a configuration has it, or a name to look up.
pub(super) async fn locate(
    scene: &Scene,
    text: &str,
    port: Option<u16>,
    prefers_ipv4: bool,
) -> Result<Address, String> {
    let text = match text.split_once('@') {
        Some(("unix", path)) => return Ok(Address::Unix(path.into())),
        Some((kind @ ("abns" | "abnsz"), name)) => {
            return Ok(Address::Abstract { name: name.into(), padded: kind == "abns" });
        }
        Some(("ipv4" | "ipv6" | "tcp" | "tcp4" | "tcp6", rest)) => rest,
        _ if text.starts_with('/') => return Ok(Address::Unix(text.into())),
        Some((kind, _)) => return Err(format!("`{kind}@` is not supported here")),
        None => text,
    };
    let split = || text.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let (host, port) =
        port.map(|port| (text, port)).or_else(split).ok_or("the address has no port")?;
    let ip = match host.trim_start_matches('[').trim_end_matches(']').parse() {
        Ok(ip) => ip,
        Err(_) if host == "localhost" && prefers_ipv4 => Ipv4Addr::LOCALHOST.into(),
        Err(_) if host == "localhost" => Ipv6Addr::LOCALHOST.into(),
        Err(_) => {
            let name =
                parse_dns_name(host).map_err(|invalid| invalid.message)?.to_ascii_lowercase();
            let resolvers = scene
                .generation
                .program
                .http_client
                .as_ref()
                .and_then(|setup| setup.resolvers.as_ref());
            let resolvers = resolvers.ok_or("`httpclient.resolvers.disabled` is on")?;
            let entry = Lookups::ask_for(&scene.core, resolvers, &name, prefers_ipv4)
                .ok_or("too many names are looked up")?;
            until(|| entry.poll()).await.ok_or(format!("cannot look up {name}"))?
        }
    };
    Ok(Address::Inet(SocketAddr::new(ip, port)))
}

fn describe(address: &SockAddr) -> Option<String> {
    let path = || Some(address.as_pathname()?.display().to_string());
    address.as_socket().map(|address| address.to_string()).or_else(path)
}

impl Connection {
    /// With a connector comes the name to send and to verify.
    pub async fn open(
        core: &Rc<Core>,
        address: &Address,
        tls: Option<(&Connector, Option<&str>)>,
    ) -> Result<Self, String> {
        let counted = core.scripts.sockets.census.clone();
        if Rc::strong_count(&counted) > MAX_SOCKETS + 1 {
            return Err(format!("scripts have {MAX_SOCKETS} sockets open on this thread"));
        }
        let start = || {
            let address = crate::net::socket_address(address)?;
            let socket = socket2::Socket::new(address.domain(), Type::STREAM.nonblocking(), None)?;
            if address.as_socket().is_some() {
                socket.set_tcp_nodelay(true)?;
            }
            Socket::connect(socket, &address)
        };
        let refused = |error: std::io::Error| format!("cannot connect to {address}: {error}");
        let socket = start().map_err(refused)?;
        until(|| socket.poll_connected()).await.map_err(|errno| refused(errno.into()))?;
        let mut transport = Transport::new(socket);
        if let Some((connector, name)) = tls {
            let target = Target { sni: name.map(str::as_bytes), ..Target::default() };
            let handshake = connector
                .connect(target)
                .map_err(|error| format!("TLS with {address} failed: {error}"))?;
            let failed = |error| format!("TLS with {address} failed: {error:?}");
            let mut shaking = Shaking::with_server(handshake, &core.tls_limits(), EarlyData::Off)
                .map_err(failed)?;
            until(|| shaking.poll(&transport)).await.map_err(failed)?;
            shaking.install(&mut transport);
        }
        Ok(Self { transport, _counted: counted })
    }

    /// The error is `timeout` or `closed`, as for a write.
    pub async fn read(&self, timeout: Option<Duration>) -> Result<Option<Buf>, String> {
        let received =
            timeout_at(now().after(timeout), until(|| self.transport.poll_receive())).await;
        received.ok_or("timeout")?.map_err(|_| "closed".into())
    }

    pub async fn write(&self, data: &[u8], timeout: Option<Duration>) -> Result<(), String> {
        for piece in data.chunks(PIECE_BYTES) {
            self.transport.write(piece);
            let start = now();
            until(|| match self.transport.poll_flushed() {
                Poll::Ready(outcome) => Poll::Ready(outcome.map_err(|_| "closed")),
                Poll::Pending => poll_deadline(start.max(self.transport.sent_at()).after(timeout))
                    .map(|()| Err("timeout")),
            })
            .await?;
        }
        Ok(())
    }

    pub fn may_be_truncated(&self) -> bool {
        self.transport.may_be_truncated()
    }
}

/// A link, while a script waits for it.
struct Using(Rc<Link>);

impl Using {
    fn of(core: &Core, args: Args) -> Result<Self, String> {
        let token = args.object::<Token>(0)?;
        (token.core == core.index).then_some(()).ok_or("another thread has opened this socket")?;
        Ok(Self(core.scripts.sockets.open.borrow().get(&token.id).ok_or("closed")?.clone()))
    }
}

impl Drop for Using {
    fn drop(&mut self) {
        // At an exit there is no clock of the loop any more.
        self.0.used_at.set(Instant::read());
    }
}

impl Token {
    /// If the inbox is full, [`watch`] finds the link once the token has gone.
    fn give_up(&self) {
        let id = self.id;
        let _ = self.inbox.send(Message::Job(Box::new(move |core| forget(core, id))));
    }
}

impl Drop for Token {
    fn drop(&mut self) {
        self.give_up();
    }
}
