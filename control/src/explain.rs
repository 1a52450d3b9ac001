//! `ringway explain`: what the rules would do with one request. It opens no socket.

use std::cell::RefCell;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ringway_config::{Address, Config, Mode};
use ringway_protocols::h1;
use ringway_rules::{
    Context, Cursor, Host, Origin, Program, SessionState, Side, Transaction, Verdict, Workbench,
};
use ringway_tls::{Facts, Terms};

use crate::cli::Options;
use crate::start::{self, Failure};

#[derive(Clone, Debug, PartialEq, Eq, clap::Args)]
pub struct Request {
    /// Such as GET
    method: String,
    /// Such as https://shop.test/api/x
    url: String,
    /// A header field; repeat it for more
    #[arg(short = 'H', long = "header", value_name = "NAME: VALUE")]
    fields: Vec<String>,
    /// The request's body
    #[arg(long, value_name = "TEXT")]
    body: Option<String>,
    /// The client's address
    #[arg(long, value_name = "IP", default_value = "127.0.0.1")]
    src: IpAddr,
    /// The frontend that gets it [default: the first that binds the URL's port, or else the first]
    #[arg(long, value_name = "NAME")]
    frontend: Option<String>,
}

/// A host whose only connection came to this address. Its servers are all up.
struct Imagined(SocketAddr);

impl Host for Imagined {
    fn local_address(&self, side: Side) -> Option<SocketAddr> {
        (side == Side::Request).then_some(self.0)
    }
}

pub fn explain(request: &Request, options: &Options) -> Result<String, Failure> {
    let host = crate::host::Host::new(options);
    let loaded =
        start::read(options, &host)?.ok_or_else(|| Failure::of("give a configuration with -f"))?;
    let program = start::compile(loaded, &host, None, 1)?;
    let (port, bytes) = request.encode()?;
    let (frontend, listener, local) = request.arrival(program.config(), port)?;

    let mut txn = Transaction::default();
    let tune = &program.config().global.tune;
    let limits = ringway_rules::head_limits(tune);
    let parsed = h1::parse_request(&bytes, &mut txn.request.head, limits);
    let parsed = parsed.map_err(|error| {
        Failure::of(format!("this request would get {}: {error}", error.status()))
    })?;
    let consumed = parsed.ok_or_else(|| Failure::of("the request is not complete"))?.consumed;
    let config = &program.config().frontends[frontend];
    (txn.facts.frontend, txn.facts.is_http, txn.facts.started_at) =
        (frontend, config.mode == Mode::Http, 1);
    (txn.request.has_head, txn.request.is_whole) = (true, true);
    txn.request.data = bytes[if txn.facts.is_http { consumed } else { 0 }..].to_vec();
    txn.save_request_line(tune.log_uri_len);

    txn.facts.listener = Some(listener);
    let session = SessionState::new(Some((request.src, 49152).into()));
    if ringway_config::HttpUrl::parse(&request.url).is_ok_and(|url| url.is_secure()) {
        let host = txn.request.head.get("host").map(ringway_tls::without_port);
        let sni = host.filter(|host| String::from_utf8_lossy(host).parse::<IpAddr>().is_err());
        let (version, suite) = (Some(0x0304), Some(0x1301));
        let terms = Terms { version, suite, sni: sni.map(Into::into), ..Terms::default() };
        session.set_tls(Facts::of(terms).into());
    }
    let mut text = format!("frontend {} ({}) gets it on {local}\n", config.name, config.location);
    let mut addresses = config.binds.iter().flat_map(|bind| &bind.addresses);
    if request.frontend.is_none()
        && !addresses.any(|own| matches!(own, Address::Inet(own) if own.port() == port))
    {
        text += &format!("    but no frontend binds port {port}: --frontend chooses another\n");
    }
    let story = RefCell::new(Story { text, state: Vec::new() });
    let verdict = run(&program, &mut txn, (&session, &Imagined(local)), &story, consumed);
    Ok(story.into_inner().text + &conclusion(program.config(), &txn, verdict))
}

struct Story {
    text: String,
    /// The stream as the last rule left it.
    state: Vec<String>,
}

impl Story {
    fn rule(&mut self, origin: &Origin, state: Vec<String>) {
        self.text += &format!("{}: {}\n", origin.location, origin.text);
        let mut added = state.clone();
        for line in std::mem::replace(&mut self.state, state) {
            match added.iter().position(|kept| *kept == line) {
                Some(position) => _ = added.remove(position),
                None => self.text += &format!("    - {line}\n"),
            }
        }
        added.iter().for_each(|line| self.text += &format!("    + {line}\n"));
    }
}

/// Runs the rules as a core would, but with all data there and no time passing.
fn run(
    program: &Program,
    txn: &mut Transaction,
    (session, host): (&SessionState, &Imagined),
    story: &RefCell<Story>,
    head_len: usize,
) -> Verdict {
    let (mut bench, mut cursor, mut stage) = (Workbench::default(), Cursor::default(), 0);
    let mut trace = |origin: &Origin, state| story.borrow_mut().rule(origin, state);
    loop {
        let mut context = Context::new(program, txn, session, host, &mut bench).traced(&mut trace);
        story.borrow_mut().state = context.state();
        let stages = [Context::run_connection, Context::run_session, Context::run_request];
        match stages[stage](&mut context, &mut cursor) {
            Verdict::Next if stage + 1 < stages.len() => {
                (cursor, stage) = (Cursor::default(), stage + 1)
            }
            Verdict::Inspect(_) => cursor.expired = true,
            Verdict::WaitForBody { .. }
            | Verdict::Authorise
            | Verdict::Await
            | Verdict::WaitForTables
            | Verdict::Pause(_)
            | Verdict::Resolve
            | Verdict::ClientMark(_)
            | Verdict::ClientTos(_) => {}
            Verdict::SwitchToHttp => {
                txn.request.data.drain(..head_len);
                (txn.facts.is_http, cursor) = (true, Cursor::after_switch());
            }
            verdict @ (Verdict::Answer(_) | Verdict::Tarpit) => {
                context.run_after_response();
                return verdict;
            }
            verdict => return verdict,
        }
    }
}

fn conclusion(config: &Config, txn: &Transaction, verdict: Verdict) -> String {
    let response = &txn.response.head;
    match (verdict, txn.facts.backend.map(|index| &config.backends[index])) {
        (Verdict::Next, None) => "=> no backend: 503\n".into(),
        (Verdict::Next, Some(backend)) => {
            let server =
                txn.facts.server.map(|index| format!(", server {}", backend.servers[index].name));
            format!(
                "=> backend {} ({}){}\n",
                backend.name,
                backend.location,
                server.unwrap_or_default()
            )
        }
        (Verdict::Answer(_) | Verdict::Tarpit, _) if txn.response.has_head => {
            let when = if verdict == Verdict::Tarpit { " after a tarpit" } else { "" };
            let field = |(name, value): (&[u8], &[u8])| {
                format!("    {}: {}\n", name.escape_ascii(), String::from_utf8_lossy(value))
            };
            let fields: String = response.fields().map(field).collect();
            format!(
                "=> answered{when}: {} {}\n{fields}",
                response.status(),
                response.reason().escape_ascii()
            )
        }
        (Verdict::Serve, _) => "=> answered with the statistics\n".into(),
        _ => "=> the connection is closed without an answer\n".into(),
    }
}

impl Request {
    /// The URL's port, and the request as a client would send it.
    fn encode(&self) -> Result<(u16, Vec<u8>), Failure> {
        let port = ringway_config::HttpUrl::parse(&self.url).map_err(Failure::of)?.port();
        // The rest is sent as it is written, with any `..` in its path.
        let rest = self.url.split_once("://").unwrap_or_default().1;
        let rest = rest.split('#').next().unwrap_or_default();
        let (host, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let mut lines = vec![format!(
            "{} {}{target} HTTP/1.1",
            self.method,
            if target.starts_with('/') { "" } else { "/" }
        )];
        let names_host =
            self.fields.iter().any(|field| field.to_ascii_lowercase().starts_with("host:"));
        lines.extend((!names_host).then(|| format!("host: {host}")));
        lines.extend(self.fields.iter().cloned());
        lines.extend(self.body.as_ref().map(|body| format!("content-length: {}", body.len())));
        if lines.iter().any(|line| line.is_empty() || line.contains(['\r', '\n'])) {
            return Err(Failure::of("a header field cannot be empty or have a line break"));
        }
        Ok((
            port,
            format!("{}\r\n\r\n{}", lines.join("\r\n"), self.body.as_deref().unwrap_or_default())
                .into_bytes(),
        ))
    }

    /// The frontend, the listener in it, and the address that the request comes to.
    fn arrival(
        &self,
        config: &Config,
        port: u16,
    ) -> Result<(usize, (u32, u32), SocketAddr), Failure> {
        let is_wanted = |frontend: &ringway_config::Frontend| {
            self.frontend.as_ref().map_or(!frontend.disabled, |name| *name == frontend.name)
        };
        let mut frontends =
            config.frontends.iter().enumerate().filter(|(_, frontend)| is_wanted(frontend));
        let mut listeners = frontends.clone().flat_map(|(index, frontend)| {
            let binds = (0..).zip(&frontend.binds);
            binds.flat_map(move |(bind, line)| {
                (0..)
                    .zip(&line.addresses)
                    .map(move |(position, address)| (index, (bind, position), address))
            })
        });
        let on_port = listeners.find_map(|(frontend, listener, address)| match address {
            Address::Inet(address) if address.port() == port => {
                Some((frontend, listener, *address))
            }
            _ => None,
        });
        let (frontend, listener, mut local) = on_port
            .or_else(|| Some((frontends.next()?.0, (0, 0), (Ipv4Addr::UNSPECIFIED, port).into())))
            .ok_or_else(|| {
                Failure::of(self.frontend.as_ref().map_or("there is no frontend".into(), |name| {
                    format!("there is no frontend `{name}`")
                }))
            })?;
        if local.ip().is_unspecified() {
            local.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        Ok((frontend, listener, local))
    }
}
