//! Server state files: version 1 of HAProxy's format.

mod addresses;

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use ringway_config::script::Status;
use ringway_config::{Address, Config, LastAddress, Server, StateSource};
use ringway_proxy::Health;

use super::Reader;
use crate::edits::Edits;
use crate::running::Running;
use crate::start::Failure;
use crate::stats::{Output, Subject};

const VERSION: &str = "1";
const HEADING: &str = "# be_id be_name srv_id srv_name srv_addr srv_op_state srv_admin_state srv_uweight \
    srv_iweight srv_time_since_last_change srv_check_status srv_check_result srv_check_health \
    srv_check_state srv_agent_state bk_f_forced_id srv_f_forced_id srv_fqdn srv_port srvrecord \
    srv_use_ssl srv_check_port srv_check_addr srv_agent_addr srv_agent_port";
/// The shortest line that any release of HAProxy with ports in it writes.
const LEAST_FIELDS: usize = 19;

/// The bits of `srv_admin_state`,
const FORCED_MAINTENANCE: u32 = 1;
const INHERITED_MAINTENANCE: u32 = 2;
const CONFIGURED_MAINTENANCE: u32 = 4;
const FORCED_DRAIN: u32 = 8;
const INHERITED_DRAIN: u32 = 16;
const UNRESOLVED: u32 = 0x20;
const RENAMED: u32 = 0x40;
/// and those of `srv_check_state`.
const CHECK_CONFIGURED: u32 = 2;
const CHECK_ENABLED: u32 = 4;
const CHECK_PAUSED: u32 = 8;
const CHECK_AGENT: u32 = 16;

/// `srv_check_status` is a position in this.
const CHECK_STATUSES: [&str; 21] = [
    "UNK", "INI", "", "", "HANA", "SOCKERR", "L4OK", "L4TOUT", "L4CON", "L6OK", "L6TOUT", "L6RSP",
    "L7TOUT", "L7RSP", "", "L7OK", "L7OKC", "L7STS", "PROCERR", "PROCTOUT", "PROCOK",
];

/// Each with the indices of its backend and of its server.
#[derive(Default)]
pub struct States(Vec<((usize, usize), State)>);

#[derive(Clone)]
pub(super) struct State {
    ip: Option<IpAddr>,
    port: u16,
    hostname: Option<String>,
    service: Option<String>,
    health: Health,
    admin: u32,
    weight: u32,
    initial_weight: u32,
    age: Duration,
    check: u32,
    agent: u32,
}

/// By the names of the backend and of the server.
type File = HashMap<(String, String), State>;

pub fn write_states<'a>(
    out: Output,
    servers: impl Iterator<Item = Subject<'a>>,
    edits: &Edits,
) -> io::Result<()> {
    writeln!(out, "{VERSION}\n{HEADING}")?;
    let dash = |text: Option<String>| text.unwrap_or("-".into());
    for (subject, server) in servers.filter_map(|each| Some((each, each.server()?))) {
        let ((backend, backend_id, _), check) = (subject.proxy(), &server.check);
        let address =
            if let Address::Inet(address) = server.address { Some(address) } else { None };
        let was_disabled =
            edits.initial(backend, server, "state").map_or(server.disabled, |was| was == "maint");
        let admin = bits([
            (server.disabled, FORCED_MAINTENANCE),
            (was_disabled, CONFIGURED_MAINTENANCE),
            (server.draining, FORCED_DRAIN),
            (server.is_unresolved, UNRESOLVED),
            (edits.initial(backend, server, "fqdn").is_some(), RENAMED),
            (subject.status().starts_with("MAINT (via"), INHERITED_MAINTENANCE),
            (subject.state() == "DRAIN" && !server.draining, INHERITED_DRAIN),
        ]);
        let running = match subject.state() {
            "DOWN" | "MAINT" => 0,
            "NOLB" => 3,
            _ => 2,
        };
        let ip = dash(server.resolved().map(|address| address.ip().to_string()));
        write!(
            out,
            "{backend_id} {backend} {} {} {ip} {running} {admin} ",
            server.id, server.name
        )?;
        let age = subject.row.history().since_change().as_secs();
        write!(out, "{} {} {age} ", server.weight, edits.initial_weight(backend, server))?;
        let (status, result) = subject.report().map_or((1, 0), |report| {
            let status = CHECK_STATUSES.iter().position(|&each| each == report.status.code());
            let result = match report.status {
                Status::Stopping => 4,
                status if status.passes() => 3,
                _ => 2,
            };
            (status.unwrap_or(0), result)
        });
        let state = bits([
            (true, CHECK_CONFIGURED),
            (!check.is_paused, CHECK_ENABLED),
            (server.is_in_maintenance(), CHECK_PAUSED),
        ]);
        let (health, state) = (
            subject.health().unwrap_or(if running == 0 { 0 } else { check.rise }),
            if check.enabled { state } else { 0 },
        );
        let agent = server.agent();
        let agent_state = agent.map_or(0, |agent| {
            bits([(true, CHECK_CONFIGURED | CHECK_AGENT), (!agent.is_paused, CHECK_ENABLED)])
        });
        let tls = if server.declines_tls { -1 } else { i8::from(server.traffic_tls().is_some()) };
        writeln!(
            out,
            "{status} {result} {health} {state} {agent_state} 0 0 {} {} {} {tls} {} {} {} {}",
            dash(server.hostname.clone()),
            address.map_or(0, |address| address.port()),
            server.service().unwrap_or("-"),
            check.port.unwrap_or(0),
            dash(check.addr.map(|ip| ip.to_string())),
            dash(agent.and_then(|agent| agent.addr).map(|ip| ip.to_string())),
            agent.and_then(|agent| agent.port).unwrap_or(0),
        )?;
    }
    Ok(())
}

fn bits<const N: usize>(flags: [(bool, u32); N]) -> u32 {
    flags.into_iter().filter_map(|(is_set, bit)| is_set.then_some(bit)).sum()
}

/// The states of the servers of `config`. Each file is read once.
pub(super) fn read(config: &Config, reader: &Reader) -> Result<States, Failure> {
    let (settings, mut states) = (&config.global.continuity, States::default());
    let mut files: HashMap<PathBuf, File> = HashMap::new();
    for (index, backend) in config.backends.iter().enumerate().filter(|(_, each)| !each.disabled) {
        let path = match (backend.state_source, &settings.server_state_file) {
            (StateSource::None, _) => continue,
            (StateSource::Local, _) => {
                backend.state_file.clone().unwrap_or_else(|| backend.name.clone().into())
            }
            (StateSource::Global, Some(path)) => path.clone(),
            (StateSource::Global, None) => {
                reader.console.warning(format!(
                    "backend {} loads no state, for `global` has no `server-state-file`",
                    backend.name
                ));
                continue;
            }
        };
        let path = settings.server_state_base.join(path);
        if !files.contains_key(&path) {
            files.insert(path.clone(), reader.parse("server state file", &path, parse)?);
        }
        for (position, server) in backend.servers.iter().enumerate() {
            let found = files[&path].get(&(backend.name.clone(), server.name.clone()));
            states.0.extend(found.map(|state| ((index, position), state.clone())));
        }
    }
    Ok(states)
}

pub(super) fn parse(text: &str) -> Result<File, String> {
    let mut lines = (1..).zip(text.lines());
    match lines.next().map_or("", |(_, line)| line.trim()) {
        VERSION => {}
        other if other.parse::<u32>().is_ok() => {
            return Err(format!("it has format version {other}, and this release reads {VERSION}"));
        }
        _ => return Err("it is no output of `show servers state`".into()),
    }
    let lines = lines.filter(|(_, line)| !(line.trim().is_empty() || line.starts_with('#')));
    lines
        .map(|(number, line)| {
            parse_line(line).ok_or_else(|| format!("line {number} is cut short or malformed"))
        })
        .collect()
}

fn parse_line(line: &str) -> Option<((String, String), State)> {
    let fields: Vec<_> = line.split_ascii_whitespace().collect();
    let service = fields.get(LEAST_FIELDS).filter(|&&text| text != "-").map(|&text| text.into());
    let fields = fields.get(..LEAST_FIELDS)?;
    let (number, text) = (
        |at: usize| fields[at].parse::<u32>().ok(),
        |at: usize| Some(fields[at]).filter(|&text| text != "-"),
    );
    let state = State {
        ip: text(4).map(str::parse).transpose().ok()?,
        health: match number(5)? {
            0 => Health::Down,
            3 => Health::Stopping,
            _ => Health::Up,
        },
        admin: number(6)?,
        weight: number(7).filter(|&weight| weight <= 256)?,
        initial_weight: number(8)?,
        age: Duration::from_secs(number(9)?.into()),
        check: number(13)?,
        agent: number(14)?,
        hostname: text(17).map(Into::into),
        service,
        port: fields[18].parse().ok()?,
    };
    Some(((fields[1].into(), fields[3].into()), state))
}

impl States {
    /// How they differ from the configuration. Where that has changed since, it wins.
    pub fn edits(&self, running: &Running) -> Edits {
        let (config, mut edits) = (running.config(), Edits::default());
        for ((backend, server), state) in &self.0 {
            let (backend, server) =
                (&config.backends[*backend].name, &config.backends[*backend].servers[*server]);
            state
                .found(server)
                .into_iter()
                .for_each(|own| edits.propose_found(backend, server, own));
            for (setting, value) in state.settings(server) {
                let is_new = edits.propose(backend, server, setting, &value);
                if is_new && matches!(setting, "addr" | "port") && server.hostname.is_none() {
                    let name = format!("{backend}/{}", server.name);
                    running.warn(&format!("server {name} takes the {setting} {value} from its state file, and not the configured one"));
                }
            }
        }
        edits
    }

    /// Has each checked server start as its checks left it.
    pub fn restore_health(&self, running: &Rc<Running>) {
        let generation = running.engine.generation();
        for &((backend, index), ref state) in &self.0 {
            let shared = &generation.backends[backend];
            let server = &shared.config.servers[index];
            let was_disabled = state.admin & (FORCED_MAINTENANCE | UNRESOLVED) != 0;
            if server.check.enabled && !server.is_in_maintenance() && !was_disabled {
                running.checks.restore(running, (backend, index), state.health);
            }
            if state.health.is_up()
                == (shared.servers[index].state.is_up() && !server.is_in_maintenance())
            {
                shared.servers[index].row.history().backdate(state.age);
            }
        }
    }
}

impl State {
    fn settings(&self, server: &Server) -> impl Iterator<Item = (&'static str, String)> {
        let state = match self.admin {
            admin if admin & FORCED_MAINTENANCE != 0 => "maint",
            admin if admin & FORCED_DRAIN != 0 => "drain",
            _ => "ready",
        };
        let is_same_host = matches!(server.address, Address::Inet(_))
            && self.is_of_host(server)
            && server.service().is_none()
            && (server.is_unresolved || !server.follows_client());
        let takes_ip =
            server.looked_up().is_none() && server.last_address() != LastAddress::Ignored;
        let is_paused = self.check & (CHECK_CONFIGURED | CHECK_ENABLED) == CHECK_CONFIGURED;
        let settings = [
            (server.disabled == (self.admin & CONFIGURED_MAINTENANCE != 0))
                .then(|| ("state", state.into())),
            (server.weight == self.initial_weight).then(|| ("weight", self.weight.to_string())),
            self.ip
                .filter(|ip| is_same_host && takes_ip && !ip.is_unspecified())
                .map(|ip| ("addr", ip.to_string())),
            self.new_name(server).map(|name| ("fqdn", name.clone())),
            (is_same_host && self.port != 0).then(|| ("port", self.port.to_string())),
            (server.check.enabled && is_paused).then(|| ("health", "off".into())),
            (server.agent().is_some()
                && self.agent & (CHECK_CONFIGURED | CHECK_ENABLED) == CHECK_CONFIGURED)
                .then(|| ("agent", "off".into())),
        ];
        settings.into_iter().flatten()
    }
}
