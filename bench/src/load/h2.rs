//! The load generator's side of an HTTP/2 connection.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use ringway_protocols::h2::{Code, Role};
use ringway_protocols::message::{BodySize, Head};
use ringway_runtime::{Buf, spawn, until};

use super::plan::{Request, Response};
use super::tally::Failure;
use super::target::{Target, establish};
use crate::streams::Streams;
use crate::wire::ReadError;

/// How often a request is sent again after a server that was closing refused it.
const MAX_REPEATS: usize = 3;

/// A connection that several senders share. It connects whenever it has to.
pub(super) struct Client {
    target: Target,
    head: Head,
    body: Option<Buf>,
    current: RefCell<Option<Rc<Connection>>>,
    opened: Rc<Cell<u64>>,
}

/// Closes when the last sender has left it.
struct Connection {
    streams: Rc<Streams>,
    /// Why it could not be set up.
    failure: Rc<Cell<Option<Failure>>>,
}

impl Client {
    /// Any number of clients for `request`, none of them connected.
    pub fn for_request(request: &Request) -> impl Iterator<Item = Rc<Self>> {
        let (body, mut head) = (request.body.as_deref().map(Buf::copy_from), request.head.clone());
        head.body = body.as_ref().map_or(BodySize::None, |body| BodySize::Known(body.len() as u64));
        let scheme: &[u8] = if request.target.tls.is_some() { b"https://" } else { b"http://" };
        let absolute = [scheme, head.get("host").unwrap_or_default(), head.target()].concat();
        // With a `host` that is no authority, the target stays as it is.
        let _ = head.set_target(absolute);
        std::iter::repeat((head, body)).map(|(head, body)| {
            let (current, opened) = Default::default();
            Rc::new(Self { target: request.target.clone(), head, body, current, opened })
        })
    }

    /// Starts to connect, if there is no connection.
    pub fn prepare(&self) {
        // The exchange will meet the same failure, and report it.
        let _ = self.connection();
    }

    /// Sends the request and reads the whole final response. Dropping this resets the stream.
    pub async fn exchange(&self) -> Result<Response, Failure> {
        for _ in 0..=MAX_REPEATS {
            let connection = self.connection()?;
            match self.attempt(&connection.streams).await {
                Ok(Some(response)) => return Ok(response),
                Ok(None) => {}
                Err(ReadError::Reset(code))
                    if Code(code) == Code::REFUSED_STREAM && !connection.streams.is_open() => {}
                Err(error) => return Err(connection.failure.get().unwrap_or(error.into())),
            }
        }
        Err(Failure::Closed)
    }

    /// How many connections were opened since the last call.
    pub fn take_opened(&self) -> u64 {
        self.opened.take()
    }

    async fn attempt(&self, streams: &Rc<Streams>) -> Result<Option<Response>, ReadError> {
        let Some(stream) = until(|| streams.poll_open(&self.head)).await? else { return Ok(None) };
        stream.send_body(self.body.clone()).await?;
        let progress = stream.received().await?;
        Ok(Some(Response { status: progress.status, body_bytes: progress.body_bytes }))
    }

    fn connection(&self) -> Result<Rc<Connection>, Failure> {
        let mut current = self.current.borrow_mut();
        if let Some(connection) = current.as_ref().filter(|open| open.streams.is_open()) {
            return Ok(connection.clone());
        }
        let streams = Streams::new(self.target.connect()?, Role::Client);
        let (failure, opened) = (Rc::<Cell<_>>::default(), self.opened.clone());
        let connection = Connection { streams: streams.clone(), failure: failure.clone() };
        spawn(async move {
            match establish(&streams.link).await {
                Ok(()) if streams.link.excludes_http2() => failure.set(Some(Failure::NoHttp2)),
                Ok(()) => {
                    opened.update(|count| count + 1);
                    streams.drive(|_, _| {}).await;
                }
                Err(cause) => failure.set(Some(cause)),
            }
            streams.close(ReadError::Closed);
        });
        Ok(current.insert(Rc::new(connection)).clone())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.streams.close(ReadError::Closed);
    }
}
