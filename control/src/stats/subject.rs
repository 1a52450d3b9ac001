//! The things that have a line in the statistics, and their order.

use std::collections::HashMap;

use ringway_config::{Address, Bind, Frontend, Mode, Server};
use ringway_proxy::{Generation, Kind, Row, SharedBackend, SharedListener, SharedServer, Stat};

#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub generation: &'a Generation,
    pub row: &'a Row,
    pub object: Object<'a>,
}

#[derive(Clone, Copy)]
pub enum Object<'a> {
    Frontend(&'a Frontend),
    Listener(&'a Frontend, &'a SharedListener),
    Backend(&'a SharedBackend),
    Server(&'a SharedBackend, &'a Server, &'a SharedServer),
}

/// One section's subjects: its frontend and listeners, then its servers and its backend.
pub type Proxy<'a> = Vec<Subject<'a>>;

/// Which subjects to show.
#[derive(Clone, Default)]
pub struct Filter {
    /// With none, every proxy.
    pub names: Vec<String>,
    /// A part of the proxy's name, in lower case.
    pub search: String,
    pub proxy_id: Option<u32>,
    /// A sum of 1 for frontends, 2 for backends, 4 for servers and 8 for listeners.
    pub kinds: Option<u32>,
    /// Of a server or a listener.
    pub id: Option<u32>,
    pub omitted: Omitted,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Omitted {
    #[default]
    Nothing,
    Maintenance,
    AllDown,
}

impl Filter {
    pub fn takes_proxy(&self, name: &str, id: u32) -> bool {
        (self.names.is_empty() || self.names.iter().any(|each| each == name))
            && (self.search.is_empty() || name.to_ascii_lowercase().contains(&self.search))
            && self.proxy_id.is_none_or(|wanted| wanted == id)
    }

    fn takes(&self, subject: &Subject) -> bool {
        let bit = match subject.kind() {
            Kind::Frontend => 1,
            Kind::Backend => 2,
            Kind::Server => 4,
            Kind::Listener => 8,
        };
        let is_omitted = match (subject.kind(), self.omitted) {
            (Kind::Server, Omitted::Maintenance) => subject.state() == "MAINT",
            (Kind::Server, Omitted::AllDown) => matches!(subject.state(), "MAINT" | "DOWN"),
            _ => false,
        };
        self.kinds.is_none_or(|kinds| kinds & bit != 0)
            && self.id.is_none_or(|id| bit < 4 || id == subject.id())
            && !is_omitted
    }

    /// The enabled proxies that pass, in the order of their IDs.
    pub fn proxies<'a>(&'a self, generation: &'a Generation) -> impl Iterator<Item = Proxy<'a>> {
        let subject = move |row, object| Subject { generation, row, object };
        let mut listeners: HashMap<_, Vec<_>> = HashMap::new();
        for each in generation.listeners.iter().filter(|each| each.row.is_some()) {
            listeners.entry(each.frontend).or_default().push(each);
        }
        let frontends = generation.config.frontends.iter().enumerate();
        let frontends = frontends
            .filter(|(_, each)| !each.disabled)
            .map(|(index, each)| (each.id, false, index));
        let backends = generation.config.backends.iter().enumerate();
        let backends =
            backends.filter(|(_, each)| !each.disabled).map(|(index, each)| (each.id, true, index));
        let mut halves: Vec<_> = frontends.chain(backends).collect();
        halves.sort_unstable();
        let mut halves = halves.into_iter().peekable();
        let next = move || {
            let (id, mut subjects) = (halves.peek()?.0, Vec::new());
            while let Some((_, is_backend, index)) = halves.next_if(|half| half.0 == id) {
                if is_backend {
                    let backend = &*generation.backends[index];
                    subjects.extend(servers(generation, backend));
                    subjects.push(subject(&backend.row, Object::Backend(backend)));
                } else {
                    let frontend = &*generation.config.frontends[index];
                    subjects.push(subject(
                        &generation.frontends[index].row,
                        Object::Frontend(frontend),
                    ));
                    subjects.extend(listeners.get(&index).into_iter().flatten().filter_map(
                        |&each| Some(subject(each.row.as_ref()?, Object::Listener(frontend, each))),
                    ));
                }
            }
            let is_taken = self.takes_proxy(subjects[0].proxy().0, id);
            subjects.retain(|each| is_taken && self.takes(each));
            Some(subjects)
        };
        std::iter::from_fn(next).filter(|subjects| !subjects.is_empty())
    }

    pub fn subjects<'a>(&'a self, generation: &'a Generation) -> impl Iterator<Item = Subject<'a>> {
        self.proxies(generation).flatten()
    }
}

fn servers<'a>(
    generation: &'a Generation,
    backend: &'a SharedBackend,
) -> impl Iterator<Item = Subject<'a>> {
    let all = backend.config.servers.iter().zip(&backend.servers);
    all.filter(|(config, _)| !config.is_deleted).map(move |(config, shared)| Subject {
        generation,
        row: &shared.row,
        object: Object::Server(backend, config, shared),
    })
}

impl<'a> Subject<'a> {
    pub fn kind(&self) -> Kind {
        match self.object {
            Object::Frontend(_) => Kind::Frontend,
            Object::Listener(..) => Kind::Listener,
            Object::Backend(_) => Kind::Backend,
            Object::Server(..) => Kind::Server,
        }
    }

    /// Its proxy's name, ID and mode.
    pub fn proxy(&self) -> (&'a str, u32, Mode) {
        match self.object {
            Object::Frontend(own) | Object::Listener(own, _) => (&own.name, own.id, own.mode),
            Object::Backend(own) | Object::Server(own, ..) => {
                (&own.config.name, own.config.id, own.config.mode)
            }
        }
    }

    /// That of its proxy.
    pub fn description(&self) -> Option<&'a str> {
        match self.object {
            Object::Frontend(own) | Object::Listener(own, _) => own.description.as_deref(),
            Object::Backend(own) | Object::Server(own, ..) => own.config.description.as_deref(),
        }
    }

    pub fn mode_name(&self) -> &'static str {
        match self.object {
            Object::Backend(own) | Object::Server(own, ..) if own.config.is_spop => "spop",
            _ => self.mode().name(),
        }
    }

    pub fn mode(&self) -> Mode {
        self.proxy().2
    }

    pub fn is_http(&self) -> bool {
        self.mode() == Mode::Http
    }

    pub fn name(&self) -> String {
        match self.object {
            Object::Frontend(_) => "FRONTEND".into(),
            Object::Backend(_) => "BACKEND".into(),
            Object::Server(_, server, _) => server.name.clone(),
            Object::Listener(..) => self
                .bind()
                .and_then(|bind| bind.name.clone())
                .unwrap_or_else(|| format!("sock-{}", self.id())),
        }
    }

    /// Within its proxy; 0 for a frontend or a backend.
    pub fn id(&self) -> u32 {
        match self.object {
            Object::Listener(frontend, own) => frontend.binds[own.position.0].ids[own.position.1],
            Object::Server(_, server, _) => server.id,
            _ => 0,
        }
    }

    pub fn bind(&self) -> Option<&'a Bind> {
        let Object::Listener(frontend, listener) = self.object else { return None };
        Some(&frontend.binds[listener.position.0])
    }

    pub fn server(&self) -> Option<&'a Server> {
        if let Object::Server(_, server, _) = self.object { Some(server) } else { None }
    }

    /// The servers of a backend, or a server itself.
    pub fn members(&self) -> impl Iterator<Item = Subject<'a>> {
        let backend = if let Object::Backend(backend) = self.object { Some(backend) } else { None };
        let generation = self.generation;
        backend
            .into_iter()
            .flat_map(move |backend| servers(generation, backend))
            .chain(self.server().map(|_| *self))
    }

    /// A backend's active or backup servers that can take traffic.
    pub fn usable(&self, is_backup: bool) -> impl Iterator<Item = &'a Server> {
        self.members().filter_map(move |member| match member.object {
            Object::Server(_, server, shared)
                if server.takes_traffic() && shared.state.is_balanced() =>
            {
                (server.backup == is_backup).then_some(server)
            }
            _ => None,
        })
    }

    /// A server's weight, or that of all the servers that a backend balances over.
    pub fn weight(&self) -> u64 {
        let Object::Backend(backend) = self.object else {
            return self.server().map_or(0, |server| server.weight.into());
        };
        let backups = if backend.config.all_backups { usize::MAX } else { 1 };
        let weight = |server: &Server| u64::from(server.weight);
        match self.usable(false).map(weight).sum() {
            0 => self.usable(true).take(backups).map(weight).sum(),
            active => active,
        }
    }

    /// A frontend's `rate-limit sessions`, or 0.
    pub fn session_rate_limit(&self) -> u32 {
        if let Object::Frontend(frontend) = self.object {
            frontend.session_rate.unwrap_or(0)
        } else {
            0
        }
    }

    /// The limit on its connections or streams.
    pub fn limit(&self) -> Option<u32> {
        match self.object {
            Object::Frontend(own) => own.maxconn.or(Some(self.generation.current_maxconn())),
            Object::Listener(..) => self.bind()?.maxconn,
            Object::Server(_, server, _) => server.limit(),
            Object::Backend(backend) => backend.config.fullconn,
        }
    }

    pub fn address(&self) -> Option<&'a Address> {
        match self.object {
            Object::Listener(_, listener) => Some(&listener.address),
            _ => self.server().map(|server| &server.address),
        }
    }

    /// Its state, in one word.
    pub fn state(&self) -> &'static str {
        let is_full =
            || self.limit().is_some_and(|limit| self.row.gauge(Stat::Active) >= limit.into());
        match self.object {
            Object::Frontend(own) if own.is_shut_down => "STOP",
            Object::Frontend(own) if own.is_paused => "PAUSED",
            Object::Listener(own, _) if own.is_paused => "WAITING",
            Object::Listener(..) if is_full() => "FULL",
            Object::Frontend(_) | Object::Listener(..) => "OPEN",
            Object::Backend(_) if self.weight() > 0 || self.members().next().is_none() => "UP",
            Object::Backend(_) => "DOWN",
            Object::Server(_, server, shared) => shared.state.label(server),
        }
    }
}
