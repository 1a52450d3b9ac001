//! A stream as lines of text, so that two moments of it can be compared.

use super::Context;
use crate::{Side, Timeout};

const TIMEOUTS: [(Timeout, &str); 6] = [
    (Timeout::Client, "client"),
    (Timeout::Connect, "connect"),
    (Timeout::Queue, "queue"),
    (Timeout::Server, "server"),
    (Timeout::Tarpit, "tarpit"),
    (Timeout::Tunnel, "tunnel"),
];

impl Context<'_> {
    /// All that request rules can change, one thing to a line. Unprintable bytes are escaped.
    #[cold]
    pub fn state(&self) -> Vec<String> {
        let (scope, txn) = (self.scope(), &*self.txn);
        let show = |bytes: &[u8]| {
            String::from_utf8_lossy(bytes).chars().flat_map(escape).collect::<String>()
        };
        let head = &txn.request.head;
        let mut lines = vec![format!("{} {}", show(head.method_bytes()), show(head.target()))];
        lines.extend(head.fields().map(|(name, value)| format!("{}: {}", show(name), show(value))));
        lines.extend(
            self.bench
                .hints
                .fields()
                .map(|(name, value)| format!("early hint {}: {}", show(name), show(value))),
        );
        for (name, variable) in self.program.variables.iter() {
            lines.extend(
                variable
                    .get(&scope)
                    .map(|value| format!("{name} = {}", show(value.to_bytes(scope.arena)))),
            );
        }
        for slot in 0..self.program.capture_lengths(txn.facts.frontend, Side::Request).len() {
            lines.extend(
                txn.captures
                    .get(Side::Request, slot, scope.arena)
                    .map(|value| format!("capture {slot} = {}", show(value))),
            );
        }
        lines.extend(scope.source().map(|address| format!("source {address}")));
        lines.extend(scope.destination().map(|address| format!("destination {address}")));
        lines.extend(TIMEOUTS.iter().filter_map(|&(which, name)| {
            Some(format!("timeout {name} {:?}", txn.timeout(which)?))
        }));
        if let Some(directives) = &txn.directives {
            lines.extend(directives.retries.map(|retries| format!("retries {retries}")));
            lines.extend(
                directives.closes[Side::Request as usize].then(|| "connection: close".into()),
            );
        }
        lines
    }
}

fn escape(letter: char) -> Vec<char> {
    if letter.is_control() { letter.escape_default().collect() } else { vec![letter] }
}
