//! From a URL to an open connection.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ringway_config::{Address, HttpClientSettings, HttpUrl};
use ringway_proxy::socket_address;
use ringway_rules::HttpClientSetup;
use ringway_tls::{Connector, Target};
use socket2::{SockAddr, Socket, Type};

use super::exchange;
use crate::connection::Connection;
use crate::executor::{self, Stream};

/// The longest wait before an address is tried again.
const TURN_AROUND: Duration = Duration::from_secs(1);

/// Gives a name's addresses of the preferred kind, or else of the other. The flag prefers IPv4.
pub trait LookUp: AsyncFn(&str, bool) -> Result<Vec<IpAddr>, String> {}

impl<T: AsyncFn(&str, bool) -> Result<Vec<IpAddr>, String>> LookUp for T {}

pub struct Route<'a, L> {
    pub settings: &'a HttpClientSettings,
    pub setup: &'a HttpClientSetup,
    pub look_up: L,
}

enum Failure {
    /// Another attempt may succeed.
    Passing(String),
    Lasting(String),
}

impl<L: LookUp> Route<'_, L> {
    /// Tries each address in turn. Once those of the preferred kind have failed, the others follow.
    pub async fn open(&self, to: &HttpUrl, proxy: Option<&Address>) -> Result<Connection, String> {
        let connector = to.is_secure().then_some(self.setup.connector.as_ref()).transpose()?;
        let (limit, prefers_ipv4) = (self.settings.connect_timeout, self.settings.prefers_ipv4);
        let mut addresses = match proxy {
            Some(proxy) => vec![proxy.clone()],
            None => self.addresses(to, prefers_ipv4).await?,
        };
        let mut attempts = 0;
        loop {
            let address = &addresses[attempts % addresses.len()];
            let attempt = attempt(address, to, connector, proxy.is_some());
            let why = match executor::timeout(Some(limit), attempt).await {
                Some(Ok(connection)) => return Ok(connection),
                Some(Err(Failure::Lasting(why))) => return Err(why),
                Some(Err(Failure::Passing(why))) => why,
                None => format!("no answer in {limit:?}"),
            };
            attempts += 1;
            if attempts > self.settings.retries as usize {
                return Err(format!("cannot connect to {address}: {why}"));
            }
            if attempts == 1 && proxy.is_none() {
                let mut others = self.addresses(to, !prefers_ipv4).await.unwrap_or_default();
                others.retain(|other| !addresses.contains(other));
                addresses.splice(1..1, others.into_iter().take(1));
            }
            if attempts >= addresses.len() {
                executor::sleep(limit.min(TURN_AROUND)).await;
            }
        }
    }

    /// At least one.
    async fn addresses(&self, to: &HttpUrl, prefers_ipv4: bool) -> Result<Vec<Address>, String> {
        let ips = match (to.ip(), to.host()) {
            (Some(ip), _) => vec![ip],
            (_, "localhost") if prefers_ipv4 => vec![Ipv4Addr::LOCALHOST.into()],
            (_, "localhost") => vec![Ipv6Addr::LOCALHOST.into()],
            (_, name) => (self.look_up)(name, prefers_ipv4)
                .await
                .and_then(
                    |ips| if ips.is_empty() { Err("it has no address".into()) } else { Ok(ips) },
                )
                .map_err(|why| format!("cannot look up {name}: {why}"))?,
        };
        Ok(ips.into_iter().map(|ip| Address::Inet(SocketAddr::new(ip, to.port()))).collect())
    }
}

async fn attempt(
    address: &Address,
    to: &HttpUrl,
    connector: Option<&Connector>,
    is_proxy: bool,
) -> Result<Connection, Failure> {
    let passing = |error: std::io::Error| Failure::Passing(error.to_string());
    let stream = connect(&socket_address(address).map_err(passing)?).await.map_err(passing)?;
    let mut connection = Connection::plain(stream);
    let Some(connector) = connector else { return Ok(connection) };
    if is_proxy {
        let authority = format!("{}:{}", to.host(), to.port());
        let head = format!("CONNECT {authority} HTTP/1.1\r\nhost: {authority}\r\n\r\n");
        let head = exchange::head_of(&mut connection, head.as_bytes()).await;
        let status = head.map_err(Failure::Passing)?.status();
        if !(200..300).contains(&status) {
            return Err(Failure::Lasting(format!("the proxy at {address} answered {status}")));
        }
    }
    let name = to.name();
    let target = Target { sni: Some(name.as_bytes()), ..Target::default() };
    Connection::secure(connection.into_stream(), connector, target).await.map_err(|error| {
        match error.kind() {
            std::io::ErrorKind::Other => {
                Failure::Lasting(format!("TLS with {name} failed: {error}"))
            }
            _ => passing(error),
        }
    })
}

async fn connect(address: &SockAddr) -> std::io::Result<Stream> {
    let socket = Socket::new(address.domain(), Type::STREAM.nonblocking(), None)?;
    if address.as_socket().is_some() {
        socket.set_tcp_nodelay(true)?;
    }
    Stream::connect(socket, address).await
}
