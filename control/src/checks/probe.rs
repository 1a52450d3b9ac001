//! One check of one server, from connecting to the verdict.

use std::io;
use std::time::{Duration, Instant};

use ringway_config::{BackendTimeouts, HttpCheck, Protocol};
use ringway_protocols::h1::Limits;
use socket2::{SockAddr, Socket};

use super::channel::{Channel, Tls};
use super::http::{self, Judge};
use super::http2;
use super::outcome::{Outcome, Status};
use super::preamble::Preamble;
use crate::executor::{Stream, timeout};

/// What to ask a server, and how long to wait.
pub struct Probe<'a> {
    pub inter: Duration,
    pub timeouts: BackendTimeouts,
    pub preamble: Preamble,
    pub tls: Option<Tls<'a>>,
    /// With none, a connection is enough.
    pub http: Option<&'a HttpCheck>,
    pub limits: Limits,
    /// `None` leaves the choice to ALPN.
    pub protocol: Option<Protocol>,
}

impl Probe<'_> {
    /// Checks `address` over `socket`, which is non-blocking and not yet connected.
    ///
    /// `inter` bounds the whole check. With `timeout check`, the lesser of `inter` and
    /// `timeout connect` bounds the connect and the TLS handshake, and `timeout check` the rest.
    pub async fn run(&self, socket: Socket, address: &SockAddr) -> Outcome {
        let started = Instant::now();
        let connect_limit = match (self.timeouts.check, self.timeouts.connect) {
            (Some(_), Some(connect)) => connect.min(self.inter),
            _ => self.inter,
        };
        let stream = match timeout(Some(connect_limit), self.connect(socket, address)).await {
            Some(Ok(stream)) => stream,
            Some(Err(error)) => return Outcome::from_error(Status::ConnectFailed, &error),
            None => return Outcome::new(Status::ConnectTimeout),
        };
        let left = connect_limit.saturating_sub(started.elapsed());
        let mut channel = match self.tls {
            None => Channel::plain(stream),
            Some(tls) => match timeout(Some(left), Channel::secure(stream, tls)).await {
                Some(Ok(channel)) => channel,
                Some(Err(outcome)) => return outcome,
                None => return Outcome::new(Status::HandshakeTimeout),
            },
        };
        let limit = self.timeouts.check.unwrap_or(self.inter.saturating_sub(started.elapsed()));
        let outcome = match self.http {
            None if self.tls.is_some() => Outcome::new(Status::Secured),
            None => Outcome::new(Status::Connected),
            Some(check) => {
                match timeout(Some(limit), self.exchange(&mut channel, check, address)).await {
                    Some(Ok(outcome)) => outcome,
                    Some(Err(error)) => return Outcome::from_error(Status::ConnectFailed, &error),
                    None => return Outcome::new(Status::ResponseTimeout),
                }
            }
        };
        if self.tls.is_some() {
            timeout(Some(limit), channel.close()).await;
        }
        outcome
    }

    async fn connect(&self, socket: Socket, address: &SockAddr) -> io::Result<Stream> {
        let mut stream = Stream::connect(socket, address).await?;
        self.preamble.send(&mut stream).await?;
        Ok(stream)
    }

    async fn exchange(
        &self,
        channel: &mut Channel,
        check: &HttpCheck,
        address: &SockAddr,
    ) -> io::Result<Outcome> {
        if self.protocol.map_or(channel.agreed_on(b"h2"), |forced| forced == Protocol::Http2) {
            let authority = address.as_socket().map_or("localhost".into(), |inet| inet.to_string());
            return http2::exchange(channel, check, self.limits, &authority).await;
        }
        channel.write_all(&http::encode(&check.request)).await?;
        let mut judge = Judge::new(check, self.limits);
        loop {
            let bytes = channel.read().await?;
            if bytes.is_empty() {
                return Ok(judge.closed());
            }
            if let Some(outcome) = judge.receive(&bytes) {
                return Ok(outcome);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::net::{SocketAddr, TcpStream};

    use socket2::{Domain, Type};

    use super::*;
    use crate::executor::Executor;

    const LONG: Duration = Duration::from_secs(10);
    const SHORT: Duration = Duration::from_millis(20);

    /// A socket that holds a port on loopback, and does not listen yet.
    fn bound() -> (Socket, SockAddr) {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let address = socket.local_addr().unwrap();
        (socket, address)
    }

    fn probe(address: &SockAddr, http: bool, inter: Duration, check: Option<Duration>) -> Outcome {
        let request = HttpCheck::default();
        let timeouts = BackendTimeouts { check, ..<_>::default() };
        let probe = Probe {
            inter,
            timeouts,
            http: http.then_some(&request),
            limits: <_>::default(),
            protocol: None,
            preamble: <_>::default(),
            tls: None,
        };
        let socket = Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None).unwrap();
        Executor::new().unwrap().run(probe.run(socket, address))
    }

    #[test]
    fn a_tcp_check_tells_refusal_from_success_from_silence() {
        let (server, address) = bound();
        assert_eq!(
            probe(&address, false, LONG, None).to_string(),
            r#"reason: Layer4 connection problem, info: "Connection refused""#
        );
        server.listen(0).unwrap();
        assert_eq!(probe(&address, false, LONG, None).status, Status::Connected);
        // That connection fills the backlog, so the kernel drops the next SYN.
        assert_eq!(probe(&address, false, SHORT, None).status, Status::ConnectTimeout);
    }

    #[test]
    fn timeout_check_bounds_the_wait_for_a_response() {
        let (server, address) = bound();
        server.listen(1).unwrap();
        assert_eq!(probe(&address, true, LONG, Some(SHORT)).status, Status::ResponseTimeout);
    }

    #[test]
    fn an_http_check_reports_the_status() {
        let (server, address) = bound();
        server.listen(1).unwrap();
        let origin = std::thread::spawn(move || {
            let mut stream = TcpStream::from(server.accept().unwrap().0);
            stream.write_all(b"HTTP/1.1 503 Too \"busy\"\r\n\r\n").unwrap();
            let mut request = String::new();
            stream.read_to_string(&mut request).unwrap();
            request
        });
        let outcome = probe(&address, true, LONG, None);
        assert_eq!(
            outcome.to_string(),
            r#"reason: Layer7 wrong status, code: 503, info: "Too \"busy\"""#
        );
        assert!(origin.join().unwrap().starts_with("OPTIONS / HTTP/1.0\r\n"));
    }
}
