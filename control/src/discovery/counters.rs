//! What is counted of each name server.

use std::cell::Cell;

macro_rules! counts {
    ($($variant:ident $name:literal $help:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Count { $($variant,)* }

        /// The name and the help of each, in HAProxy's order.
        pub const COUNTS: &[(&str, &str)] = &[$(($name, $help),)*];
    };
}

counts! {
    Sent "sent" "Queries sent",
    SendError "send_error" "Queries that could not be sent, or whose connection failed",
    Valid "valid" "Good answers that were the first to their query",
    Update "update" "Changes of servers that its answers have caused",
    Alias "cname" "Answers with a CNAME record",
    AliasError "cname_error" "Answers whose CNAME records lead to nothing",
    Empty "any_err" "Answers without a record of the type asked for",
    Nx "nx" "NXDOMAIN answers",
    Timeout "timeout" "Queries not answered in time",
    Refused "refused" "REFUSED answers",
    Other "other" "Answers with another error",
    Invalid "invalid" "Messages that are malformed, or answer another question",
    TooBig "too_big" "Datagrams larger than accepted_payload_size",
    Truncated "truncated" "Truncated answers",
    Outdated "outdated" "Answers that came after a good one, or that no query waits for",
}

#[derive(Default)]
pub struct Counters([Cell<u64>; COUNTS.len()]);

/// The counts of one name server at one moment.
pub struct Figures {
    pub section: String,
    pub nameserver: String,
    /// Parallel to [`COUNTS`].
    pub counts: [u64; COUNTS.len()],
}

impl Counters {
    pub fn increment(&self, count: Count) {
        self.0[count as usize].update(|count| count + 1);
    }

    pub fn read(&self) -> [u64; COUNTS.len()] {
        self.0.each_ref().map(Cell::get)
    }
}
