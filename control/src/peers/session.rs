//! What two peers say to each other once they are connected.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::convert::Infallible;
use std::io;
use std::time::{Duration, Instant};

use ringway_config::{Datum, KeyType, LogLevel};
use ringway_protocols::peers::{Control, Definition, Message, Reader, Update};
use ringway_proxy::trace;
use ringway_tables::{Follower, Merge, Record};

use super::link::Link;
use super::section::{Peer, Section};
use crate::executor;
use crate::running::Running;

const HEARTBEAT: Duration = Duration::from_secs(3);
const SILENCE: Duration = Duration::from_secs(5);
/// How often tables are looked at: just after a change, and at the least.
const TICKS: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(50)];
/// Nothing more is read from the tables while this much has not left,
const MAX_BACKLOG_BYTES: usize = 256 << 10;
/// and a peer that lets this much of any kind pile up is dropped.
const MAX_UNSENT_BYTES: usize = 64 << 20;
/// How many places in a table's changes are kept for acknowledgements to come.
const MAX_MARKS: usize = 64;
/// How long it works before the control core's timers get their turn.
const SHARE: Duration = Duration::from_millis(2);

struct Session<'a> {
    running: &'a Running,
    section: &'a Section,
    index: usize,
    peer: &'a Peer,
    reader: Reader,
    out: Vec<u8>,
    /// By table.
    feeds: Vec<Feed>,
    /// The table whose definition was sent last, and the one that the peer's updates are for.
    sending: Option<usize>,
    receiving: Option<usize>,
    /// The peer has asked for every entry, and has not had them all.
    is_teaching: bool,
    /// The tables that the operator has been told do not match.
    misfits: HashSet<usize>,
}

/// This node's changes to one table.
struct Feed {
    definition: Definition,
    follower: Follower,
    last_id: u32,
    /// Where the follower was after the update of each ID.
    marks: VecDeque<(u32, Follower)>,
}

/// Returns why the connection has ended.
pub async fn run(running: &Running, section: &Section, index: usize, link: Link) -> io::Error {
    let peer = &section.peers[index];
    let feeds = (1..).zip(&section.tables).zip(peer.acknowledged.borrow().clone());
    let feeds = feeds.map(|((id, shared), follower)| Feed {
        definition: shared.table.definition(id, shared.table.config.shared_name()),
        follower,
        last_id: 0,
        marks: VecDeque::new(),
    });
    let mut session = Session {
        running,
        section,
        index,
        peer,
        reader: Reader::default(),
        out: Vec::new(),
        feeds: feeds.collect(),
        sending: None,
        receiving: None,
        is_teaching: false,
        misfits: HashSet::new(),
    };
    if section.successor.is_some() {
        session.obey(Control::Resync);
    }
    let Err(error) = session.talk(link).await;
    error
}

impl Session<'_> {
    async fn talk(&mut self, mut link: Link) -> io::Result<Infallible> {
        let ([mut heard_at, mut spoke_at, mut rested_at], mut tick) =
            ([Instant::now(); 3], TICKS[0]);
        loop {
            let has_more = link.backlog() < MAX_BACKLOG_BYTES && self.produce();
            tick = if self.out.is_empty() { TICKS[1].min(tick * 2) } else { TICKS[0] };
            if self.out.is_empty() && spoke_at.elapsed() > HEARTBEAT {
                Control::Heartbeat.write(&mut self.out);
                self.peer.count(|counts| &mut counts.heartbeats_sent, 1);
            }
            if !self.out.is_empty() {
                spoke_at = Instant::now();
                link.queue(&std::mem::take(&mut self.out))?;
            }
            if link.advance(Some(if has_more { Duration::ZERO } else { tick })).await? {
                heard_at = Instant::now();
            } else if heard_at.elapsed() > SILENCE {
                self.peer.count(|counts| &mut counts.silences, 1);
                return Err(io::Error::other("it has been silent for 5 s"));
            }
            if link.backlog() > MAX_UNSENT_BYTES {
                return Err(io::Error::other("it does not read"));
            }
            self.consume(&mut link).await?;
            if rested_at.elapsed() > SHARE + tick {
                executor::pause().await;
                rested_at = Instant::now();
            }
        }
    }

    /// Writes what is due, and says whether there is more.
    fn produce(&mut self) -> bool {
        let section = self.section;
        if section.is_local(self.index) && section.successor.is_none() {
            return false;
        }
        if !(section.is_up_to_date()
            || section.teacher.get().is_some()
            || self.peer.knows_little.get())
        {
            section.teacher.set(Some(self.index));
            Control::Resync.write(&mut self.out);
        }
        let (limit, mut has_more) = (self.running.config().global.tables.updates_at_once, false);
        for (index, (feed, shared)) in self.feeds.iter_mut().zip(&section.tables).enumerate() {
            let table = &shared.table;
            if !feed.follower.is_behind(table) {
                continue;
            }
            let updates = feed.follower.next(table, limit, |entry| table.export(entry));
            has_more |= updates.len() == limit || feed.follower.is_listing();
            if updates.is_empty() {
                continue;
            }
            if self.sending.replace(index) != Some(index) {
                feed.definition.write(&mut self.out);
            }
            trace!(
                Peers,
                Proto,
                Frame,
                section.subject(self.index),
                "sent {} updates of {}",
                updates.len(),
                table.config.name
            );
            self.peer.count(|counts| &mut counts.updates_sent, updates.len());
            for update in updates {
                feed.last_id = feed.last_id.wrapping_add(1);
                feed.definition.write_update(&Update { id: feed.last_id, ..update }, &mut self.out);
            }
            feed.marks.truncate(MAX_MARKS - 1);
            feed.marks.push_back((feed.last_id, feed.follower.clone()));
        }
        if self.is_teaching && !self.feeds.iter().any(|feed| feed.follower.is_listing()) {
            self.is_teaching = false;
            let end = if section.is_up_to_date() { Control::Finished } else { Control::Partial };
            end.write(&mut self.out);
        }
        has_more
    }

    /// Takes in every whole message. Updates are acknowledged once they are in their tables.
    async fn consume(&mut self, link: &mut Link) -> io::Result<()> {
        let (mut done, mut records, mut last_ids) =
            (0, BTreeMap::<_, Vec<_>>::new(), BTreeMap::new());
        let outcome = loop {
            let (message, len) = match self.reader.read(&link.input[done..]) {
                Ok(Some(next)) => next,
                other => break other.map(drop),
            };
            done += len;
            let subject = || self.section.subject(self.index);
            match &message {
                Message::Update(update) => {
                    trace!(Peers, Data, Data, subject(), "received update {}", update.id)
                }
                other => trace!(Peers, Proto, Frame, subject(), "received {other:?}"),
            }
            match message {
                Message::Update(update) => {
                    let Some((index, from)) = self.receiving.zip(self.reader.table()) else {
                        continue;
                    };
                    last_ids.insert(from.id, update.id);
                    let record = self.section.tables[index].table.import(from, update, 0);
                    records.entry((!self.is_being_taught(), index)).or_default().extend(record);
                }
                Message::Definition(definition) => self.receiving = self.find(&definition),
                Message::Acknowledgement { table, update } => self.note_acknowledged(table, update),
                Message::Control(Control::Confirmed) if self.section.successor.is_some() => {
                    return Err(io::Error::other("it has every entry"));
                }
                Message::Control(control) => self.obey(control),
                Message::Error => return Err(io::Error::other("it could not read a message")),
                Message::Other => {}
            }
        };
        link.input.drain(..done);
        for ((is_news, index), records) in records {
            self.learn(index, records, if is_news { Merge::Replace } else { Merge::Taught })
                .await?;
        }
        for (table, update) in last_ids {
            Definition::write_acknowledgement(table, update, &mut self.out);
        }
        let Err(error) = outcome else { return Ok(()) };
        self.peer.count(|counts| &mut counts.protocol_errors, 1);
        error.write(&mut self.out);
        link.end_with(&self.out).await;
        Err(io::Error::other(error))
    }

    /// Whether the peer is sending all that it has, which may be older than what this node has counted.
    fn is_being_taught(&self) -> bool {
        self.section.teacher.get() == Some(self.index) || self.section.is_local(self.index)
    }

    async fn learn(&self, index: usize, records: Vec<Record>, merge: Merge) -> io::Result<()> {
        self.peer.count(|counts| &mut counts.updates_received, records.len());
        let shared = &self.section.tables[index];
        let (table, copy, cores) =
            (shared.table.clone(), shared.copy.clone(), self.running.engine.inspector());
        let work = move || {
            if let Some(copy) = copy {
                let is_copied = |datum| {
                    matches!(datum, Datum::ServerId | Datum::ServerKey | Datum::Gpt0 | Datum::Gpt)
                };
                let mut records = records.clone();
                records
                    .iter_mut()
                    .for_each(|it| it.values.retain(|(field, _)| is_copied(field.datum)));
                cores.learn(&copy, records, Merge::Replace)?;
            }
            cores.learn(&table, records, merge)
        };
        executor::offload_as_is(work).await?.map_err(io::Error::other)
    }

    /// The table of this name, if its keys are alike. HAProxy counts a string's end or not, as `len` is set.
    fn find(&mut self, theirs: &Definition) -> Option<usize> {
        let index = self.feeds.iter().position(|feed| feed.definition.name == theirs.name)?;
        let (ours, config) =
            (&self.feeds[index].definition, &self.section.tables[index].table.config);
        let slack = usize::from(config.key == KeyType::String);
        let fits =
            ours.key_type == theirs.key_type && ours.key_bytes.abs_diff(theirs.key_bytes) <= slack;
        if !fits && self.misfits.insert(index) {
            let news = format!("has another type or length of key in table {}", config.name);
            self.section.tell(self.running, self.index, LogLevel::Warning, &news);
        }
        fits.then_some(index)
    }

    fn note_acknowledged(&mut self, table: u64, update: u32) {
        let index = table.wrapping_sub(1) as usize;
        let Some(feed) = self.feeds.get_mut(index) else { return };
        let passed =
            feed.marks.iter().take_while(|(id, _)| update.wrapping_sub(*id) < 1 << 31).count();
        if let Some((_, follower)) = feed.marks.drain(..passed).next_back() {
            self.peer.acknowledged.borrow_mut()[index] = follower;
        }
    }

    fn obey(&mut self, control: Control) {
        let section = self.section;
        match control {
            Control::Resync => {
                for (feed, shared) in self.feeds.iter_mut().zip(&section.tables) {
                    feed.follower = Follower::of_all(&shared.table);
                }
                self.is_teaching = true;
            }
            Control::Finished | Control::Partial => {
                section.teacher.update(|teacher| teacher.filter(|&teacher| teacher != self.index));
                section.has_learnt.update(|before| before || control == Control::Finished);
                self.peer.knows_little.set(control == Control::Partial);
                Control::Confirmed.write(&mut self.out);
            }
            Control::Heartbeat => self.peer.count(|counts| &mut counts.heartbeats_received, 1),
            Control::Confirmed => {}
        }
    }
}
