//! Following DNS: one task for each name that servers have, and one that edits those servers.

mod assign;
mod cache;
mod counters;
mod family;
mod found;
mod link;
mod memory;
mod message;
mod nameserver;
mod once;
mod resolver;
mod update;
mod watch;

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, HashMap};
use std::rc::{Rc, Weak};

use ringway_config::{Config, Server};

use crate::executor::{self, Signal, Task};
use crate::running::Running;
use resolver::Resolver;
use watch::{Key, Watch};

pub use cache::answer;
pub use counters::{COUNTS, Figures};
pub use found::Found;
pub use once::{addresses, texts};

#[derive(Default)]
pub struct Discovery {
    /// Parallel to those of the newest generation.
    sections: RefCell<Vec<Rc<Resolver>>>,
    /// Backends that follow one name share its watch.
    watches: RefCell<HashMap<Key, Weak<Watching>>>,
    /// By the backend's index; only those that follow a name.
    backends: RefCell<BTreeMap<usize, Followed>>,
    /// Whether the updater has yet to see some change, and what wakes it.
    has_news: Cell<bool>,
    news: Signal,
    updater: RefCell<Option<Task>>,
}

/// A watch ends with the last backend that follows it.
struct Watching {
    watch: Rc<Watch>,
    _task: Task,
}

struct Followed {
    watches: HashMap<Key, Rc<Watching>>,
    /// Whether the backend has changed since its servers were last compared with the answers.
    is_changed: bool,
}

impl Discovery {
    /// Brings all look-ups in line with a whole new generation. What is known of a name stays.
    pub fn follow_all(&self, running: &Rc<Running>) {
        let (config, old) = (running.config(), self.sections.take());
        // Scripts look names up as the HTTP client does, perhaps by a section that no file has.
        let generation = running.engine.generation();
        let setup =
            generation.program.http_client.iter().filter(|_| config.global.lua.has_scripts());
        let implied = setup.flat_map(|setup| &setup.resolvers);
        let implied = implied.filter(|own| config.find_resolvers(&own.name).is_none());
        let sections = config.resolvers.iter().chain(implied).map(|section| {
            match old.iter().find(|old| old.config.name == section.name) {
                Some(same) if same.config == *section => same.clone(),
                namesake => Resolver::new(section, namesake.map(|old| &**old)),
            }
        });
        self.sections.replace(sections.collect());
        let kept = self.backends.take();
        (0..config.backends.len()).for_each(|index| self.adopt(running, &config, index));
        drop(kept);
        self.watches.borrow_mut().retain(|_, own| own.upgrade().map(|w| w.watch.hurry()).is_some());
    }

    /// The same for one backend that an edit has changed.
    pub fn follow(&self, running: &Rc<Running>, index: usize) {
        let old = self.backends.borrow_mut().remove(&index);
        self.adopt(running, &running.config(), index);
        for (key, watching) in old.into_iter().flat_map(|old| old.watches) {
            if Rc::strong_count(&watching) == 1 {
                self.watches.borrow_mut().remove(&key);
            }
        }
    }

    /// Has a server's name looked up soon, for it may have moved.
    pub fn doubt(&self, server: &Server) {
        let watching = Key::of(server).and_then(|key| self.watches.borrow().get(&key)?.upgrade());
        watching.inspect(|watching| watching.watch.hurry());
    }

    /// The counts of every name server, section by section.
    pub fn figures(&self) -> Vec<Figures> {
        self.sections.borrow().iter().flat_map(|section| section.figures()).collect()
    }

    fn section(&self, name: &str) -> Option<Rc<Resolver>> {
        self.sections.borrow().iter().find(|section| section.config.name == name).cloned()
    }

    fn adopt(&self, running: &Rc<Running>, config: &Config, index: usize) {
        let (backend, mut watches) = (&config.backends[index], HashMap::new());
        for key in backend.servers.iter().filter(|_| !backend.disabled).filter_map(Key::of) {
            watches.entry(key).or_insert_with_key(|key| self.watch(running, key));
        }
        if !watches.is_empty() {
            self.backends.borrow_mut().insert(index, Followed { watches, is_changed: true });
            let start = || executor::spawn(update::run(running.clone()));
            self.updater.borrow_mut().get_or_insert_with(start);
            self.note_news();
        }
    }

    fn watch(&self, running: &Rc<Running>, key: &Key) -> Rc<Watching> {
        let known = self.watches.borrow().get(key).and_then(Weak::upgrade);
        known.unwrap_or_else(|| {
            let watch = Rc::new(Watch::new(key.clone()));
            let task = executor::spawn(watch.clone().run(running.clone()));
            let watching = Rc::new(Watching { watch, _task: task });
            self.watches.borrow_mut().insert(key.clone(), Rc::downgrade(&watching));
            watching
        })
    }

    fn note_news(&self) {
        if !self.has_news.replace(true) {
            self.news.raise();
        }
    }
}
