//! The requests that the control core makes for itself: HTTP/1.1, each on a connection of its own.
//!
//! It follows no redirect, and holds a whole response in memory, so it is not for traffic.

mod connect;
mod exchange;
#[cfg(test)]
mod tests;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ringway_config::{Address, Problems, System};
use ringway_protocols::message::Head;
use ringway_rules::HttpClientSetup;

use crate::executor::{self, Lock};
use crate::running::Running;
use connect::Route;

/// The most requests under way at once. The others wait, and their time runs meanwhile.
const MAX_REQUESTS: u64 = 64;

pub struct Request {
    pub method: &'static str,
    pub url: String,
    /// `host` and `user-agent` are added if they are missing. Framing is the client's own.
    pub fields: Vec<(String, String)>,
    /// Shared, so that another attempt needs no copy.
    pub body: Arc<Vec<u8>>,
    /// For all of it: the look-up, every attempt to connect, and the response.
    pub timeout: Duration,
    /// A response with a longer body is an error.
    pub max_body_bytes: usize,
    /// An HTTP proxy to go through, which then looks the name up.
    pub proxy: Option<Address>,
}

/// Of any status.
pub struct Response {
    pub head: Head,
    pub body: Vec<u8>,
}

pub struct HttpClient {
    turns: Lock,
    /// For a program that was not known to make requests.
    spare_setup: RefCell<Option<(u32, Arc<HttpClientSetup>)>>,
    /// The requests that got a response, and those that did not.
    answered: Cell<u64>,
    failed: Cell<u64>,
}

impl Default for HttpClient {
    fn default() -> Self {
        Self {
            turns: Lock::for_many(MAX_REQUESTS),
            spare_setup: RefCell::default(),
            answered: Cell::new(0),
            failed: Cell::new(0),
        }
    }
}

impl HttpClient {
    pub fn counts(&self) -> [(&'static str, u64); 2] {
        [("answered", self.answered.get()), ("failed", self.failed.get())]
    }
}

impl Request {
    /// It may take 30 seconds, and bring 1 MiB.
    pub fn get(url: impl Into<String>) -> Self {
        Self {
            method: "GET",
            url: url.into(),
            fields: Vec::new(),
            body: Arc::default(),
            timeout: Duration::from_secs(30),
            max_body_bytes: 1 << 20,
            proxy: None,
        }
    }

    pub fn post(url: impl Into<String>, content_type: &str, body: Arc<Vec<u8>>) -> Self {
        let fields = vec![("content-type".into(), content_type.into())];
        Self { method: "POST", fields, body, ..Self::get(url) }
    }
}

impl Response {
    pub fn status(&self) -> u16 {
        self.head.status()
    }

    /// The first field of this name, if it is text.
    pub fn field(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.head.get(name)?).ok()
    }
}

/// Sends a request once; only connecting is retried. An error gives the cause, but not the URL.
pub async fn send(running: &Rc<Running>, request: Request) -> Result<Response, String> {
    let client = &running.http_client;
    let work = async {
        let _turn = client.turns.take().await;
        let (setup, config) = (setup(running).await?, running.config());
        let look_up = async |name: &str, prefers_ipv4| {
            let resolvers =
                setup.resolvers.as_ref().ok_or("`httpclient.resolvers.disabled` is on")?;
            crate::discovery::addresses(running, resolvers, name, prefers_ipv4).await
        };
        let route = Route { settings: &config.global.http_client, setup: &setup, look_up };
        perform(&route, &request).await
    };
    let outcome = executor::timeout(Some(request.timeout), work).await;
    let outcome = outcome.unwrap_or_else(|| Err(format!("no answer in {:?}", request.timeout)));
    if outcome.is_ok() { &client.answered } else { &client.failed }.update(|count| count + 1);
    outcome
}

async fn perform(
    route: &Route<'_, impl connect::LookUp>,
    request: &Request,
) -> Result<Response, String> {
    let destination = ringway_config::HttpUrl::parse(&request.url)?;
    let output = exchange::encode(request, &destination)
        .map_err(|why| format!("the request is not valid: {why}"))?;
    let mut connection = route.open(&destination, request.proxy.as_ref()).await?;
    let response = exchange::run(&mut connection, &output, request.method, request.max_body_bytes);
    let response = response.await?;
    connection.close().await;
    Ok(response)
}

/// What the load has read for the client. If it has read nothing, that is done now, as far as a chroot
/// allows, and again after each reload.
async fn setup(running: &Running) -> Result<Arc<HttpClientSetup>, String> {
    let (spare, load) = (&running.http_client.spare_setup, running.reloads.get());
    let known = spare.borrow().clone().filter(|(of, _)| *of == load).map(|(_, setup)| setup);
    if let Some(setup) = running.engine.generation().program.http_client.clone().or(known) {
        return Ok(setup);
    }
    let config = running.config();
    let read = move || Arc::new(HttpClientSetup::load(&config, &System, &mut Problems::default()));
    let setup = executor::offload(read).await.map_err(|error| error.to_string())?;
    spare.replace(Some((load, setup.clone())));
    Ok(setup)
}
