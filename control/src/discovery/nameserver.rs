//! Asking one name server: over which socket, and what its answer counts as.

use std::cell::{Cell, RefCell};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use ringway_config::{self as config, Resolvers};

use super::counters::{Count, Counters};
use super::link::Link;
use super::message::{Question, Records, Reply};

/// After so many queries, the next gets a new socket, and so a port that nobody has seen.
const QUERIES_PER_LINK: usize = 64;
/// The most sockets of one kind. Beyond that, the newest takes all queries.
const MAX_LINKS: usize = 64;
/// The most queries that wait for one name server. Beyond that, it is passed over.
const MAX_WAITING: usize = 4096;

pub struct Nameserver {
    pub config: config::Nameserver,
    pub counters: Rc<Counters>,
    payload_bytes: u16,
    patience: Duration,
    /// The open sockets for UDP and for TCP, the newest last. Each lasts while a query waits on it.
    links: [RefCell<Vec<Weak<Link>>>; 2],
    /// The newest connection, which stays for the next query.
    connection: RefCell<Option<Rc<Link>>>,
    waiting: Cell<usize>,
}

impl Nameserver {
    pub fn new(config: &config::Nameserver, section: &Resolvers, counters: Rc<Counters>) -> Self {
        Self {
            config: config.clone(),
            counters,
            payload_bytes: section.payload_bytes,
            patience: section.patience,
            links: <_>::default(),
            connection: RefCell::default(),
            waiting: Cell::new(0),
        }
    }

    /// An error is the count that it belongs to. This must run to its end.
    pub async fn ask(&self, question: &Question, deadline: Instant) -> Result<Records, Count> {
        if self.waiting.get() == MAX_WAITING {
            return Err(Count::SendError);
        }
        self.waiting.update(|count| count + 1);
        let mut reply = self.ask_over(self.config.is_stream, question, deadline).await;
        if reply.as_ref().is_ok_and(|reply| reply.is_truncated) {
            self.counters.increment(Count::Truncated);
            // Where TCP is barred, part of the records is better than none.
            if !self.config.is_stream {
                reply = self.ask_over(true, question, deadline).await.or(reply);
            }
        }
        self.waiting.update(|count| count - 1);
        let reply = reply?;
        if reply.has_alias {
            self.counters.increment(Count::Alias);
        }
        reply.content
    }

    async fn ask_over(
        &self,
        is_stream: bool,
        question: &Question,
        deadline: Instant,
    ) -> Result<Reply, Count> {
        self.link(is_stream).ok_or(Count::SendError)?.ask(question, deadline).await
    }

    fn link(&self, is_stream: bool) -> Option<Rc<Link>> {
        let has_just_failed = |link: &Rc<Link>| {
            !link.is_open() && !link.has_answered() && link.opened_at.elapsed() < self.patience
        };
        if is_stream && self.connection.borrow().as_ref().is_some_and(has_just_failed) {
            return None;
        }
        let mut links = self.links[usize::from(is_stream)].borrow_mut();
        links.retain(|link| link.upgrade().is_some_and(|link| link.is_open()));
        let limit = self.config.maxconn.filter(|_| is_stream).map_or(MAX_LINKS, |n| n as usize);
        let is_full = links.len() >= limit.min(MAX_LINKS);
        let newest = links.last().and_then(Weak::upgrade);
        newest.filter(|link| is_full || link.queries.get() < QUERIES_PER_LINK).or_else(|| {
            let target = (self.config.address, is_stream);
            let link = Rc::new(Link::open(target, self.payload_bytes, &self.counters).ok()?);
            links.push(Rc::downgrade(&link));
            if is_stream {
                self.connection.replace(Some(link.clone()));
            }
            Some(link)
        })
    }
}
