//! The events of a stream that count in the stick-table entries that it tracks.

use ringway_config::Datum;
use ringway_rules::status_events;
use ringway_runtime::until;
use ringway_tables::Change;

use super::Stream;
use crate::stats::Stat;

impl Stream<'_> {
    /// Takes up what the connection tracks, and counts the request there.
    #[inline]
    pub(super) fn track_request(&mut self) {
        let tracking = self.workspace.txn.tracking.get_mut();
        self.session.state.visit_holds(|number, hold| tracking.join(number, hold));
        if !tracking.is_empty() {
            tracking.count(Change::once(Datum::HttpReqCnt), true);
        }
    }

    /// Has the connection keep what its own rules have begun to track.
    pub(super) async fn track_session(&mut self) {
        let tracking = self.workspace.txn.tracking.get_mut();
        if !tracking.is_empty() {
            self.session.state.keep_holds(tracking.take_holds());
            tracking.count(Change::once(Datum::SessCnt), true);
            self.wait_for_tables().await;
        }
    }

    #[inline]
    pub(super) fn track_status(&mut self, status: u16) {
        let tracking = self.workspace.txn.tracking.get_mut();
        if !tracking.is_empty() {
            tracking.age();
            let settings = &self.session.frontend.generation.config.global.tables;
            status_events(settings, status).for_each(|event| tracking.count(event, false));
        }
    }

    /// Counts what has ended the stream early.
    pub(super) fn track_outcome(&mut self, outcome: Stat) {
        let datum = match outcome {
            _ if !self.workspace.txn.facts.is_http => return,
            Stat::DeniedRequests | Stat::RequestErrors => Datum::HttpErrCnt,
            Stat::ResponseErrors => Datum::HttpFailCnt,
            _ => return,
        };
        self.workspace.txn.tracking.get_mut().count(Change::once(datum), false);
    }

    /// Counts the bytes that have not been counted yet.
    #[inline]
    pub(super) fn track_bytes(&mut self) {
        let txn = &mut self.workspace.txn;
        let tracking = txn.tracking.get_mut();
        if !tracking.is_empty() {
            tracking.age();
            let totals = [txn.facts.bytes_in, txn.facts.bytes_out];
            let counted = std::mem::replace(&mut self.tracked_bytes, totals);
            for (side, datum) in [Datum::BytesInCnt, Datum::BytesOutCnt].into_iter().enumerate() {
                if totals[side] > counted[side] {
                    tracking
                        .count(Change::Count(datum.into(), totals[side] - counted[side]), false);
                }
            }
        }
    }

    /// Until the cores that own the stream's keys have answered.
    pub(super) async fn wait_for_tables(&mut self) {
        until(|| self.workspace.txn.tracking.get_mut().poll_answers()).await;
    }
}
