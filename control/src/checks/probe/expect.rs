//! Judging a response by an `expect` rule.

use ringway_config::script::{Comparison, Expect, Kind, Match, Status};

use super::dialogue::unanswered;
use super::script::Run;
use crate::checks::outcome::{Outcome, printable};

impl Run<'_> {
    /// Reads until the rule has its verdict. A pass is the check's outcome if no other rule follows.
    pub async fn expect(&mut self, expect: &Expect) -> Result<Outcome, Outcome> {
        let is_http = self.script.kind == Kind::Http;
        let matches = loop {
            let response = &self.rules.txn.response;
            if !is_http && response.is_whole && response.data.is_empty() {
                return Err(self.describe(
                    unanswered(&[]),
                    expect.on_failure,
                    expect.failure_info,
                    expect,
                ));
            }
            let has_enough = match is_http {
                true => response.has_head && (response.is_whole || !self.rules.reads_body()),
                false => !response.data.is_empty(),
            };
            if has_enough && self.is_stopping() {
                return Err(Outcome { code: Some(404), ..Outcome::new(Status::Stopping) });
            } else if has_enough && let Some(matches) = self.judge(expect)? {
                break matches;
            }
            self.receive(expect.on_timeout.unwrap_or(Status::ResponseTimeout)).await?;
        };
        let head = &self.rules.txn.response.head;
        let code = is_http.then(|| head.status().into());
        if matches != expect.negated {
            let pass = Outcome { code, ..Outcome::new(Status::GoodResponse) };
            return Ok(self.describe(pass, expect.on_pass, expect.pass_info, expect));
        }
        let subject = if is_http { "body" } else { "response" };
        let (status, info) = match expect.matches {
            Match::Status(_) | Match::StatusPattern(_) | Match::Field { .. } => {
                (Status::BadCode, printable(head.reason()))
            }
            _ if expect.negated => {
                (Status::BadResponse, Some(format!("the {subject} has unwanted content")))
            }
            _ => (Status::BadResponse, Some(format!("the {subject} lacks the expected content"))),
        };
        Err(self.describe(
            Outcome { status, code, info },
            expect.on_failure,
            expect.failure_info,
            expect,
        ))
    }

    /// `disable-on-404`, which does not bring up a server that is down.
    fn is_stopping(&self) -> bool {
        self.script.stops_on_404
            && self.rules.txn.response.head.status() == 404
            && self.probe.watch.standing.borrow().health().is_up()
    }

    /// Lays a rule's own status, words and code over `usual`.
    fn describe(
        &mut self,
        usual: Outcome,
        status: Option<Status>,
        info: Option<usize>,
        expect: &Expect,
    ) -> Outcome {
        let code =
            expect.code.and_then(|operand| self.rules.number(operand, &self.view)?.try_into().ok());
        let info =
            info.map_or(usual.info, |operand| printable(&self.rules.text(operand, &self.view)));
        Outcome { status: status.unwrap_or(usual.status), code: code.or(usual.code), info }
    }

    /// Whether the response matches; `None` if that may change as more of it comes.
    fn judge(&mut self, expect: &Expect) -> Result<Option<bool>, Outcome> {
        let status = self.rules.txn.response.head.status();
        let (is_found, least_bytes) = match &expect.matches {
            Match::Status(ranges) => {
                return Ok(Some(ranges.iter().any(|own| own.contains(&status))));
            }
            Match::StatusPattern(operand) => {
                return Ok(Some(self.rules.is_match(*operand, status.to_string().as_bytes())));
            }
            Match::Field { name, value, is_list } => {
                return self.has_field(name, value.as_ref(), *is_list).map(Some);
            }
            Match::Contains(text) => {
                let text = self.text(text)?;
                let is_found = memchr::memmem::find(&self.rules.txn.response.data, &text).is_some();
                (is_found, expect.least_bytes.map(|least| least.min(text.len())))
            }
            Match::Pattern(operand) => {
                (self.rules.is_match(*operand, &self.rules.txn.response.data), expect.least_bytes)
            }
            Match::HexPattern(operand) => {
                let nibbles =
                    self.rules.txn.response.data.iter().flat_map(|byte| [byte >> 4, byte & 15]);
                let digits: Vec<_> =
                    nibbles.map(|own| b"0123456789ABCDEF"[usize::from(own)]).collect();
                (self.rules.is_match(*operand, &digits), expect.least_bytes)
            }
        };
        let response = &self.rules.txn.response;
        // A body has an end to wait for, so a pattern with `$` does not depend on how that was split.
        let is_settled = is_found
            && (self.script.kind != Kind::Http || matches!(expect.matches, Match::Contains(_)));
        let is_final = response.is_whole
            || least_bytes.map_or(is_settled, |least| response.data.len() >= least);
        Ok(is_final.then_some(is_found))
    }

    fn has_field(
        &mut self,
        name: &Comparison,
        value: Option<&Comparison>,
        is_list: bool,
    ) -> Result<bool, Outcome> {
        let wanted_name = self.wanted(name)?.to_ascii_lowercase();
        let value =
            value.map(|value| self.wanted(value).map(|wanted| (value, wanted))).transpose()?;
        let fields = self.rules.txn.response.head.fields();
        let mut named = fields.filter(|(found, _)| self.compare(name, &wanted_name, found));
        let Some((value, wanted)) = value else { return Ok(named.next().is_some()) };
        let mut values = named.flat_map(|(_, whole)| {
            let mut is_quoted = false;
            whole.split(move |&byte| {
                is_quoted ^= byte == b'"';
                is_list && byte == b',' && !is_quoted
            })
        });
        Ok(values.any(|found| self.compare(value, &wanted, found.trim_ascii())))
    }

    fn wanted(&mut self, comparison: &Comparison) -> Result<Vec<u8>, Outcome> {
        use Comparison::*;
        match comparison {
            Equals(text) | Starts(text) | Ends(text) | Contains(text) => self.text(text),
            Pattern(_) => Ok(Vec::new()),
        }
    }

    fn compare(&self, comparison: &Comparison, wanted: &[u8], found: &[u8]) -> bool {
        match comparison {
            Comparison::Equals(_) => found == wanted,
            Comparison::Starts(_) => found.starts_with(wanted),
            Comparison::Ends(_) => found.ends_with(wanted),
            Comparison::Contains(_) => memchr::memmem::find(found, wanted).is_some(),
            Comparison::Pattern(operand) => self.rules.is_match(*operand, found),
        }
    }
}
