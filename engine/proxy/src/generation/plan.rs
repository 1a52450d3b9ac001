//! Building a generation from the one before it. Nothing that is in use changes here.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

use ringway_config::{Address, Backend, Carriage, Config, StickTable};
use ringway_content::cache::Store;
use ringway_rules::Program;
use ringway_tables::Table;

use super::{
    Entrance, FrontendState, Generation, ListenerState, RowSource, SharedFrontend, SharedListener,
    Way, visit_backend,
};
use crate::backend::SharedBackend;
use crate::core::next_id;
use crate::counters::{Kind, Row, Rows};
use crate::engine::StartError;
use crate::lease::SharedGate;
use crate::net::{self, Binder, Descriptors, Namespaces, Sockets};
use crate::transport::SharedTlsLimits;

/// Builds the next generation, on any thread.
#[derive(Clone)]
pub struct Planner {
    pub(crate) old: Option<Arc<Generation>>,
    pub(crate) rows: Arc<Mutex<Rows>>,
    /// Each core's thread group.
    pub(crate) groups: Arc<[usize]>,
    pub(crate) descriptors: Descriptors,
}

/// A generation that is ready to be swapped in.
pub struct Next {
    pub(crate) generation: Generation,
    /// `None` leaves the sockets as they are.
    pub(crate) entrances: Option<Vec<Entrance>>,
    /// Each backend that changes: its old version, and the index of its new one.
    pub(crate) changes: Vec<(Option<Arc<SharedBackend>>, Option<usize>)>,
    /// The rows in the stats file, before and after.
    pub(crate) filed: [Vec<(Kind, Row)>; 2],
}

impl Next {
    pub fn generation(&self) -> &Generation {
        &self.generation
    }
}

impl Planner {
    /// A whole generation, which listens on `sockets`.
    pub fn plan(
        &self,
        mut program: Program,
        sockets: &Sockets,
        warnings: &mut Vec<String>,
    ) -> Result<Next, StartError> {
        program.tls.warm_up();
        let (old, config) = (self.old.as_deref(), program.config().clone());
        let (guids, mut rows) =
            (guids(&config), RowSource { rows: &self.rows, by_guid: HashMap::new() });
        old.iter().for_each(|old| {
            old.visit_rows(|object, row| {
                let guid = object.guid.filter(|guid| guids.contains(*guid));
                rows.by_guid.extend(guid.map(|guid| ((object.kind, guid.to_owned()), row.clone())));
            })
        });
        let frontends = self.frontends(&config, &mut rows).map_err(no_room)?;
        let (listeners, entrances) = self.listeners(&config, &frontends, sockets, &mut rows)?;
        let (mut backends, mut changes) = (imbl::Vector::new(), Vec::new());
        for (index, backend) in config.backends.iter().enumerate() {
            let namesake =
                old.and_then(|old| Some(&old.backends[old.config.find_backend(&backend.name)?]));
            if let Some(same) = namesake.filter(|old| old.config == *backend) {
                program.share_backend(index, same.config.clone());
                backends.push_back(same.clone());
            } else {
                let shared = SharedBackend::new(backend, namesake.map(|old| &**old), &mut rows);
                backends.push_back(shared.map_err(no_room)?);
                changes.push((namesake.cloned(), Some(index)));
            }
        }
        let gone = old.into_iter().flat_map(|old| &old.backends);
        let gone = gone.filter(|old| config.find_backend(&old.config.name).is_none());
        changes.extend(gone.map(|old| (Some(old.clone()), None)));

        let servers = config.backends.iter().flat_map(|backend| &backend.servers);
        let open = || {
            Namespaces::open(servers.map(|server| (&server.socket, &server.location))).map(Arc::new)
        };
        let tls = &config.global.tls;
        let tls_limits =
            old.filter(|old| old.config.global.tls == *tls).map(|old| old.tls_limits.clone());
        let generation = Generation {
            number: old.map_or(1, |old| old.number + 1),
            config: program.config().clone(),
            program,
            maxconn: self.descriptors.maxconn(
                &config,
                self.groups.len(),
                entrances.len(),
                warnings,
            ),
            frontends,
            backends,
            listeners,
            tables: self.tables(&config)?,
            caches: config.caches.iter().map(|settings| self.cache(settings)).collect(),
            gate: old.map_or_else(SharedGate::new, |old| old.gate.clone()),
            guids,
            namespaces: old.map_or_else(open, |old| Ok(old.namespaces.clone()))?,
            tls_limits: tls_limits.unwrap_or_else(|| Arc::new(SharedTlsLimits::new(tls))),
        };
        check_guid_count(&generation)?;
        let changed = changes.iter().filter_map(|(_, index)| Some(&*config.backends[(*index)?]));
        try_server_options(&generation, changed, warnings)?;
        let mut filed = [Vec::new(), Vec::new()];
        for (each, filed) in [old, Some(&generation)].into_iter().zip(&mut filed) {
            each.iter().for_each(|each| {
                each.visit_rows(|object, row| note_filed(filed, object.kind, row))
            });
        }
        Ok(Next { generation, entrances: Some(entrances), changes, filed })
    }

    /// A generation that differs from `old` in settings of `program` alone, and in the backend at `index`.
    pub(crate) fn amend(
        &self,
        old: &Generation,
        program: Program,
        index: Option<usize>,
    ) -> Result<Next, StartError> {
        let config = program.config().clone();
        let generation =
            Generation { number: old.number + 1, config: config.clone(), program, ..old.clone() };
        let mut next =
            Next { generation, entrances: None, changes: Vec::new(), filed: <_>::default() };
        let Some(index) = index else { return Ok(next) };
        let (before, backend) = (old.backends.get(index), &config.backends[index]);
        let namesake =
            before.filter(|before| before.config.name == backend.name).map(|before| &**before);
        let mut rows = RowSource { rows: &self.rows, by_guid: HashMap::new() };
        let shared = SharedBackend::new(backend, namesake, &mut rows).map_err(no_room)?;
        let (guids, [filed_before, filed_after], mut clash) =
            (&mut next.generation.guids, &mut next.filed, None);
        before.iter().for_each(|before| {
            visit_backend(before, &mut |object, row| {
                object.guid.iter().for_each(|guid| _ = guids.remove(*guid));
                note_filed(filed_before, object.kind, row);
            })
        });
        visit_backend(&shared, &mut |object, row| {
            clash = object.guid.and_then(|guid| guids.insert(guid.into())).or(clash.take());
            note_filed(filed_after, object.kind, row);
        });
        if let Some(guid) = clash {
            return Err(StartError::new(format!("the guid `{guid}` is already in use")));
        }
        match next.generation.backends.get_mut(index) {
            Some(slot) => *slot = shared,
            None => next.generation.backends.push_back(shared),
        }
        next.changes.push((before.cloned(), Some(index)));
        check_guid_count(&next.generation)?;
        try_server_options(&next.generation, [&**backend].into_iter(), &mut Vec::new())?;
        Ok(next)
    }

    /// A table whose line has changed is made anew, with the entries of the old one.
    fn tables(&self, config: &Config) -> Result<Arc<[Arc<Table>]>, StartError> {
        let table = |settings: &StickTable| {
            let old = self
                .old
                .as_ref()
                .and_then(|old| Some(&old.tables[*old.config.table_names.get(&settings.name)?]));
            if let Some(same) = old.filter(|old| old.config == *settings) {
                return Ok(same.clone());
            }
            let table = Table::new(settings, self.groups.len()).map_err(|error| {
                StartError::new(format!("{}: cannot map this table: {error}", settings.location))
            })?;
            old.iter().for_each(|old| table.fill_from(old));
            Ok(Arc::new(table))
        };
        config.tables.iter().map(table).collect()
    }

    /// A cache whose size has changed is made anew, with the objects of the old one.
    fn cache(&self, settings: &ringway_config::Cache) -> Arc<Store> {
        let old = self
            .old
            .as_ref()
            .and_then(|old| Some(&old.caches[old.config.find_cache(&settings.name).ok()?]));
        let same = old.filter(|old| old.limit() == settings.total_bytes).cloned();
        same.unwrap_or_else(|| Store::new(settings.total_bytes, old.map(|old| &**old)).into())
    }

    fn frontends(
        &self,
        config: &Config,
        rows: &mut RowSource,
    ) -> io::Result<Arc<[SharedFrontend]>> {
        let known =
            self.old.iter().flat_map(|old| old.config.frontends.iter().zip(old.frontends.iter()));
        let known: HashMap<_, _> = known.map(|both| (&both.0.name, both)).collect();
        let frontends = config.frontends.iter().map(|frontend| {
            let namesake = known.get(&frontend.name).copied();
            let state = match namesake {
                Some((old, shared)) if old.mode == frontend.mode => shared.state.clone(),
                _ => {
                    let gate = namesake
                        .map_or_else(SharedGate::new, |(_, shared)| shared.state.gate.clone());
                    let (pace, is_pressed) = Default::default();
                    Arc::new(FrontendState { id: next_id(), is_pressed, pace, gate })
                }
            };
            let namesake = namesake.map(|(old, shared)| (&old.guid, &shared.row));
            Ok(SharedFrontend { state, row: rows.take(Kind::Frontend, &frontend.guid, namesake)? })
        });
        frontends.collect()
    }

    fn listeners(
        &self,
        config: &Config,
        frontends: &[SharedFrontend],
        sockets: &Sockets,
        rows: &mut RowSource,
    ) -> Result<(Arc<[SharedListener]>, Vec<Entrance>), StartError> {
        let known = self
            .old
            .iter()
            .flat_map(|old| old.listeners.iter().map(move |each| (&old.config, each)));
        let known: HashMap<_, _> =
            known.map(|both| ((both.1.state.frontend.id, &both.1.state.key), both)).collect();
        let (mut listeners, mut entrances) = (Vec::new(), Vec::new());
        for wanted in net::wanted(config) {
            let Some((frontend, settings)) = wanted.frontend else { continue };
            let (owner, binder) =
                (&frontends[frontend].state, Binder { global: &config.global, wanted });
            let (wanted, blame) = (&binder.wanted, |error| binder.wanted.blame(error));
            let old = known.get(&(owner.id, &wanted.key)).copied();
            let new = || ListenerState {
                id: next_id(),
                key: wanted.key.clone(),
                frontend: owner.clone(),
                gate: SharedGate::new(),
                #[cfg(feature = "http3")]
                relay: <_>::default(),
            };
            let state = old.map_or_else(|| Arc::new(new()), |(_, old)| old.state.clone());
            let namesake = old.and_then(|(config, old)| {
                let (bind, address) = old.position;
                Some((config.frontends[old.frontend].binds[bind].guid(address), old.row.as_ref()?))
            });
            let row =
                || rows.take_by_text(Kind::Listener, wanted.bind.guid(wanted.position.1), namesake);
            let row = settings.socket_stats.then(row).transpose().map_err(no_room)?;
            let (listener, backlog, mut address) =
                (state.id, binder.backlog(), wanted.address.clone());
            let mut enter =
                |way, cores| entrances.push(Entrance { listener, frontend, way, backlog, cores });
            let cores = if address.is_reverse() {
                let (cores, _) = binder.shares(&self.groups).map_err(blame)?;
                let turns = cores.iter().cycle().skip(listener as usize % cores.len().max(1));
                let numbers = 0..wanted.bind.reverse_connections.unwrap_or(1);
                numbers.zip(turns).for_each(|(number, &core)| enter(Way::Dial(number), vec![core]));
                cores.into()
            } else {
                let (cores, shards) =
                    binder.share_out(sockets.get(&wanted.key), &self.groups).map_err(blame)?;
                if let (Address::Inet(own), Some(real)) =
                    (&mut address, shards[0].socket.local_addr().map_err(blame)?.as_socket())
                {
                    *own = real;
                }
                for (number, shard) in (0..).zip(shards) {
                    match wanted.bind.carriage {
                        Carriage::Stream => enter(Way::Socket(shard.socket), shard.cores),
                        _ => enter(Way::Datagrams(shard.socket, number), shard.cores),
                    }
                }
                cores
            };
            listeners.push(SharedListener {
                state,
                frontend,
                position: wanted.position,
                address,
                row,
                cores,
            });
        }
        Ok((listeners.into(), entrances))
    }
}

fn note_filed(filed: &mut Vec<(Kind, Row)>, kind: Kind, row: &Row) {
    filed.extend(row.is_filed().then(|| (kind, row.clone())));
}

fn guids(config: &Config) -> imbl::HashSet<String> {
    let (frontends, backends) = (|| config.frontends.iter(), || config.backends.iter());
    let servers = backends().flat_map(|backend| &backend.servers).map(|server| &server.guid);
    let words =
        frontends().map(|each| &each.guid).chain(backends().map(|each| &each.guid)).chain(servers);
    let binds = frontends().flat_map(|frontend| &frontend.binds);
    let listeners =
        binds.flat_map(|bind| (0..bind.addresses.len()).map_while(|index| bind.guid(index)));
    words.flatten().map(|word| word.text.clone()).chain(listeners).collect()
}

fn check_guid_count(generation: &Generation) -> Result<(), StartError> {
    let (settings, count) = (&generation.config.global.continuity, generation.guids.len());
    match settings
        .shm_max_objects
        .filter(|&most| settings.shm_stats_file.is_some() && count > most as usize)
    {
        Some(most) => Err(StartError::new(format!(
            "there are {count} guids, and `shm-stats-file-max-objects` is {most}"
        ))),
        None => Ok(()),
    }
}

/// Makes a socket with each distinct set of server options, so that one that this host refuses is an
/// error now, and not a 503 later.
fn try_server_options<'a>(
    generation: &Generation,
    backends: impl Iterator<Item = &'a Backend>,
    warnings: &mut Vec<String>,
) -> Result<(), StartError> {
    let mut tried = Vec::new();
    for backend in backends {
        for (position, server) in backend.servers.iter().enumerate() {
            let options = (&server.socket, backend.source_of(server));
            if options == (&Default::default(), None)
                || server.address.is_reverse()
                || tried.contains(&options)
            {
                continue;
            }
            tried.push(options);
            let guise =
                options.1.and_then(|source| source.guise.as_ref().and(Some((source.ip, 0).into())));
            let context = format!("{}: server {}/{}", server.location, backend.name, server.name);
            let fail = |error| StartError::new(format!("{context}: {error}"));
            let address = net::socket_address(&server.address).map_err(fail)?;
            let mut warn = |error| warnings.push(format!("{context}: {error}"));
            net::server_socket(generation, backend, position, (&address, guise), &mut warn)
                .map_err(fail)?;
        }
    }
    Ok(())
}

fn no_room(error: io::Error) -> StartError {
    StartError::new(format!("cannot make room for the counters: {error}"))
}
