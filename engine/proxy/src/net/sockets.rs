//! The listening sockets of a configuration. They outlast reloads, and pass between processes.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use ringway_config::{Address, Bind, Config, Frontend, Peers};
use socket2::Socket;

use super::bind::{Binder, Opened};
use super::{Namespaces, context};
use crate::engine::StartError;

/// Each address's sockets, under a key that says all that cannot be changed once they are bound.
/// Keys pass from one release to the next, so their form must stay.
#[derive(Clone, Default)]
pub struct Sockets(BTreeMap<String, Vec<Arc<Socket>>>);

/// One address of one `bind` or `stats socket`. Only those of frontends are for the data cores.
pub struct Wanted<'c> {
    pub key: String,
    /// With its index. A `stats socket` has none.
    pub frontend: Option<(usize, &'c Frontend)>,
    pub peers: Option<&'c Peers>,
    pub bind: &'c Bind,
    /// The index of the `bind`, and of the address within it.
    pub position: (usize, usize),
    pub address: &'c Address,
}

impl Sockets {
    /// All that `config` listens on: those of `held` that suit, and new ones for the rest. `groups`
    /// has each core's thread group. The error has a line for each `bind` that failed; no socket
    /// has then been changed, and none has begun to listen.
    pub fn open(
        config: &Config,
        groups: &[usize],
        held: &Self,
        warnings: &mut Vec<String>,
    ) -> Result<Self, StartError> {
        let enabled = config.frontends.iter().filter(|frontend| !frontend.disabled);
        let peers = config.peers.iter().flat_map(|peers| &peers.frontend.binds);
        let binds = enabled.flat_map(|frontend| &frontend.binds).chain(peers);
        let namespaces = Namespaces::open(binds.map(|bind| (&bind.socket, &bind.location)))?;
        let (mut opened, mut errors) = (Vec::<(Binder, Opened)>::new(), Vec::new());
        let mut failed = None;
        for wanted in wanted(config).filter(|wanted| !wanted.address.is_reverse()) {
            let held = held.0.get(&wanted.key).map_or(&[][..], Vec::as_slice);
            let (bind, binder) = (wanted.bind, Binder { global: &config.global, wanted });
            let is_twin = |(other, _): &&(Binder, Opened)| {
                other.wanted.position
                    == (binder.wanted.position.0.wrapping_sub(1), binder.wanted.position.1)
            };
            let twin = opened.iter().rev().take_while(|_| bind.is_twin()).find(is_twin);
            match binder.bind(held, twin.map(|(_, sockets)| sockets), groups, &namespaces) {
                Ok(sockets) => opened.push((binder, sockets)),
                Err(_) if failed.is_some_and(|failed| std::ptr::eq(failed, bind)) => {}
                Err(error) => {
                    failed = Some(bind);
                    errors.push(binder.wanted.blame(error));
                }
            }
        }
        let mut all = Self::default();
        errors.extend(all.open_syslog(config, held).err());
        errors.into_iter().reduce(StartError::join).map_or(Ok(()), Err)?;
        for (binder, sockets) in &opened {
            let mut warn = |error| warnings.push(binder.wanted.describe(error));
            binder.listen(sockets, &mut warn).map_err(|e| binder.wanted.blame(e))?;
        }
        warnings.dedup();
        let finish = |(binder, sockets): (Binder, Opened)| {
            let sockets = binder.publish(sockets).map_err(|e| binder.wanted.blame(e))?;
            Ok((binder.wanted.key, sockets))
        };
        all.0.extend(opened.into_iter().map(finish).collect::<Result<Vec<_>, StartError>>()?);
        Ok(all)
    }

    /// The key, the settings and the socket of each `stats socket`.
    pub fn for_commands<'c>(
        &self,
        config: &'c Config,
    ) -> impl Iterator<Item = (String, &'c Bind, Arc<Socket>)> {
        let is_command = |wanted: &Wanted| wanted.frontend.is_none() && wanted.peers.is_none();
        wanted(config).filter(is_command).filter_map(|wanted| {
            let socket = self.get(&wanted.key).first()?.clone();
            Some((wanted.key, wanted.bind, socket))
        })
    }

    /// Of the Unix sockets that `config` listens on.
    pub fn paths(config: &Config) -> impl Iterator<Item = &std::path::Path> {
        wanted(config).filter_map(|wanted| match wanted.address {
            Address::Unix(path) => Some(path.as_path()),
            _ => None,
        })
    }

    /// The sockets of a `peers` section.
    pub fn for_peers(&self, config: &Config, name: &str) -> Vec<Arc<Socket>> {
        let own = wanted(config).filter(|wanted| wanted.peers.is_some_and(|it| it.name == name));
        own.filter_map(|wanted| self.get(&wanted.key).first().cloned()).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Socket)> {
        self.0.iter().flat_map(|(key, all)| all.iter().map(move |each| (key.as_str(), &**each)))
    }

    /// Takes in a socket that another process has sent.
    pub fn add(&mut self, key: String, socket: Socket) {
        self.insert(key, Arc::new(socket));
    }

    pub(super) fn insert(&mut self, key: String, socket: Arc<Socket>) {
        self.0.entry(key).or_default().push(socket);
    }

    /// Replaces each socket that is a copy of one in `held` with that one.
    pub fn prefer(&mut self, held: &Self) {
        let identity = |socket: &Socket| rustix::fs::fstat(socket).map(|status| status.st_ino);
        for (key, sockets) in &mut self.0 {
            for (socket, same) in sockets.iter_mut().zip(held.get(key)) {
                if identity(socket).is_ok_and(|own| identity(same) == Ok(own)) {
                    *socket = same.clone();
                }
            }
        }
    }

    pub(crate) fn get(&self, key: &str) -> &[Arc<Socket>] {
        self.0.get(key).map_or(&[], Vec::as_slice)
    }
}

/// Every address of every enabled frontend, then of every `stats socket`, then of the peers.
pub fn wanted(config: &Config) -> impl Iterator<Item = Wanted<'_>> {
    let enabled = config.frontends.iter().enumerate().filter(|(_, frontend)| !frontend.disabled);
    let owners =
        enabled.map(|(index, frontend)| (Some((index, &**frontend)), None, &frontend.binds));
    let peers = config.peers.iter().filter(|peers| !peers.disabled);
    let peers = peers.map(|peers| (None, Some(peers), &peers.frontend.binds));
    let owners = owners.chain([(None, None, &config.global.cli.sockets)]).chain(peers);
    let all = owners.flat_map(|(frontend, peers, binds)| {
        binds.iter().enumerate().flat_map(move |(number, bind)| {
            bind.addresses.iter().enumerate().map(move |(index, address)| Wanted {
                key: String::new(),
                frontend,
                peers,
                bind,
                position: (number, index),
                address,
            })
        })
    });
    let mut uses = HashMap::<String, usize>::new();
    all.map(move |wanted| {
        let key = wanted.fixed_settings(config);
        let earlier = *uses.entry(key.clone()).and_modify(|count| *count += 1).or_default();
        Wanted { key: format!("{key} #{earlier}"), ..wanted }
    })
}

impl Wanted<'_> {
    fn fixed_settings(&self, config: &Config) -> String {
        let (bind, tuning) = (self.bind, &config.global.tune.client);
        let mut key = format!("{}{}", bind.carriage.prefix(), self.address);
        let mut add = |name: &str, value: Option<&dyn std::fmt::Display>| {
            key.extend(value.map(|value| format!(" {name}={value}")));
        };
        let flag = |is_set: bool| is_set.then_some(&1 as _);
        add(
            "abstract-padded",
            flag(matches!(self.address, Address::Abstract { padded: true, .. })),
        );
        add("namespace", bind.socket.namespace.as_ref().map(|name| name as _));
        if let Address::Inet(address) = self.address {
            // Which free port it got is for its owner to keep.
            let owner = self.frontend.map_or("", |(_, frontend)| &frontend.name);
            add("for", (address.port() == 0).then_some(&owner as _));
            add("interface", bind.interface.as_ref().map(|name| name as _));
            add("transparent", flag(bind.transparent));
            add("v6only", (bind.v6only || bind.v4v6).then_some(&bind.v6only as _));
            add("md5", flag(bind.socket.md5_password.is_some()));
            add("rcvbuf", flag(tuning.rcvbuf.is_some()));
            add("sndbuf", flag(tuning.sndbuf.is_some()));
        }
        key
    }

    pub fn blame(&self, error: std::io::Error) -> StartError {
        let is_address_in_use = error.kind() == std::io::ErrorKind::AddrInUse;
        let text = self.describe(context(format!(
            "cannot listen on {}{}",
            self.bind.carriage.prefix(),
            self.address
        ))(error));
        StartError { text, is_address_in_use }
    }

    pub fn describe(&self, error: impl std::fmt::Display) -> String {
        match (self.frontend, self.peers) {
            (_, Some(peers)) => format!("{}: peers {}: {error}", self.bind.location, peers.name),
            (Some((_, frontend)), _) => {
                format!("{}: frontend {}: {error}", self.bind.location, frontend.name)
            }
            _ => format!("{}: stats socket: {error}", self.bind.location),
        }
    }
}
