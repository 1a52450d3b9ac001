//! What remains of a stream: its log line and its counts.

use ringway_runtime::now;

use super::{Failure, Stream};
use crate::backend::Assignment;
use crate::mux::Client;
use crate::stats::Stat;

impl Stream<'_> {
    /// Notes what ended the stream. Only the first cause counts.
    pub(super) fn note_end(&mut self, termination: [u8; 2], stat: Stat) {
        self.workspace.txn.facts.termination.get_or_insert(termination);
        if self.outcome.is_none() {
            self.outcome = Some(stat);
            self.track_outcome(stat);
        }
    }

    pub fn note_failure(&mut self, failure: Failure) {
        let facts = &self.workspace.txn.facts;
        self.note_end(failure.termination(facts), failure.stat(facts));
    }

    /// Writes the stream's log line now, if `option logasap` asks for that.
    #[inline]
    pub(super) fn log_early(&mut self, client: &impl Client) {
        let frontend = self.session.frontend;
        if frontend.logs_early {
            self.workspace.txn.facts.is_unfinished = true;
            self.log_once(client);
        } else if self.is_observed && self.workspace.txn.facts.is_http {
            self.log_step(client, ringway_config::LogStep::Response);
        }
    }

    /// Tells the logs, and whoever else watches, that the stream has ended.
    #[inline]
    pub fn log(&mut self, client: &impl Client) {
        self.log_once(client);
        if self.is_observed {
            self.observe_end(client);
        }
    }

    /// Writes the stream's log line, unless it has one or the frontend logs no streams.
    #[inline]
    fn log_once(&mut self, client: &impl Client) {
        if self.session.frontend.logs_streams && !std::mem::replace(&mut self.is_logged, true) {
            self.write_line(client);
        }
    }

    pub(super) fn write_line(&mut self, client: &impl Client) {
        let frontend = self.session.frontend;
        let Some(log) = &frontend.generation.program.frontends[frontend.index].log else { return };
        let Some(level) = log.level(&self.workspace.txn) else { return };
        self.track_bytes();
        let time = frontend.core.figures.unix_nanos();
        self.with_rules(client, |context| {
            log.emit(context, None, |audience, write| {
                frontend.logger.log_for((frontend.id, audience), level as u8, time, write)
            })
        });
    }
}

impl Stream<'_> {
    #[inline]
    fn record_times(&self) {
        let (facts, frontend) = (&self.workspace.txn.facts, self.session.frontend);
        let whole = now().as_nanos().saturating_sub(facts.first_byte_at.max(facts.started_at));
        let (generation, core) = (&frontend.generation, frontend.core.index);
        let observes = generation.program.needs.histograms;
        if observes && facts.status.is_some() && !facts.is_errand {
            frontend.counts.observe(core, whole);
        }
        let (Some(backend), Some(server), 1..) =
            (self.backend, &self.assignment, facts.connected_at)
        else {
            return;
        };
        let response = facts.response_at.saturating_sub(facts.connected_at);
        let times = [
            facts.assigned_at.saturating_sub(facts.request_at.max(facts.started_at)),
            facts.connected_at.saturating_sub(facts.assigned_at),
            response,
            whole,
        ];
        backend.counts.time(times, frontend.keeps_maxima);
        server.counts().time(times, frontend.keeps_maxima);
        if observes && facts.response_at != 0 {
            backend.counts.observe(core, response);
        }
    }
}

impl Drop for Stream<'_> {
    #[inline]
    fn drop(&mut self) {
        self.workspace.trace.clear();
        self.track_bytes();
        let facts = &self.workspace.txn.facts;
        let backend = self.backend.map(|backend| &backend.counts);
        let server = self.assignment.as_ref().map(Assignment::counts);
        let record = |counts: &crate::counters::Counts, status: Option<u16>| {
            counts.add(Stat::BytesIn, facts.bytes_in);
            counts.add(Stat::BytesOut, facts.bytes_out);
            status
                .into_iter()
                .map(Stat::of_status)
                .chain(self.outcome)
                .for_each(|stat| counts.increment(stat));
        };
        if !facts.is_errand {
            record(&self.session.frontend.counts, facts.status);
        }
        if let Some(counts) = self.session.listener_counts() {
            record(counts, facts.status);
        }
        self.record_times();
        if let Some(counts) = backend {
            record(counts, facts.status);
            counts.decrement(Stat::Active);
        }
        if let Some(counts) = server {
            record(counts, facts.server_status);
        }
        if facts.termination == Some(*b"SD") {
            self.assignment.iter().for_each(|server| server.count(Stat::ServerAborts));
        }
    }
}
