//! What scripts can ask for. Each comment lists the arguments, and behind the arrow the answer.
//!
//! A `side` is true for the response. `fields` is a list of names and values in turn.

use crate::{Args, Value};

macro_rules! named {
    ($(#[$about:meta])* $kind:ident { $($(#[$help:meta])* $name:ident,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $kind { $($(#[$help])* $name,)* }

        impl $kind {
            pub(crate) const ALL: &[(&str, Self)] = &[$((stringify!($name), Self::$name),)*];
        }
    };
}

named! {
    /// What a host does at once.
    Op {
        /// kind, name, details... → the number for its handler
        Register,
        /// function
        Init,
        /// function, and perhaps a mailbox to ring when it has ended
        Task,
        /// path → its content
        ReadFile,
        /// level, text, whether it is about the stream's proxy
        Log,
        /// A script sends the mail alerts.
        TakeOverMail,

        /// `Fetch` or `Convert`; name → whether there is one
        Knows,
        /// name, whether as text, arguments... → sample
        Fetch,
        /// name, whether as text, sample, arguments... → sample
        Convert,
        /// name → sample
        GetVariable,
        /// name, sample or nil, whether a `proc` variable must exist → whether it was done
        SetVariable,
        /// slot, value: the stream keeps it
        Keep,
        /// slot → value
        Kept,
        /// `level`, `class` or `offset`; number
        Direct,
        /// `tos` or `mark`; number
        Mark,

        /// side → fields
        Fields,
        /// side → record
        StartLine,
        /// side, name, value
        AddField,
        SetField,
        /// side, name
        DeleteField,
        /// side, name, regex, replacement, whether item by item
        ReplaceField,
        /// `method`, `path`, `query` or `uri`; text
        SetTarget,
        /// status, reason
        SetStatus,
        /// side, length or nil for an unknown one → whether it was done
        SetBodyLength,
        /// status, reason, fields, and the body unless it is still to come
        Reply,

        /// side → record
        Buffer,
        /// side, offset, length → data
        Data,
        /// side, offset, length, text → the length of the text, or -1 without room
        Splice,
        /// side, length
        Forward,
        /// side, flag
        SetEnd,
        /// side, flag
        FilterData,

        /// name, method → map
        NewMap,
        /// map, key → value
        LookUp,
        /// name → record
        Patterns,
        /// name, and perhaps a key → keys and values in turn
        ListPatterns,
        /// name, `add`, `ensure`, `set` or `del`; key, value → whether the key was there
        EditPattern,
        /// name, keys and values in turn
        ReplacePatterns,
        /// pattern, whether case counts → regex
        NewRegex,
        /// regex, text → groups
        Match,
        /// text → seconds since 1970
        ParseDate,
        /// status → its usual reason phrase
        Reason,
        /// text → network
        ParseNetwork,
        /// network, network → whether they overlap
        MatchNetworks,

        /// whether backends → names
        Proxies,
        /// name, whether a backend → record
        Proxy,
        /// backend → names
        Servers,
        /// frontend → names
        Listeners,
        /// backend, server → record
        Server,
        /// backend, server → backends and servers in turn
        Trackers,
        /// backend → record
        Mailers,
        /// kind, proxy, name, and perhaps one column → record
        Stats,
        /// → record
        Info,
        /// table → record
        TableInfo,
        /// table, key → record
        TableEntry,
        /// table, position → the next position, and keys and records in turn
        TablePage,
        /// words, payload
        Command,
        /// mailbox, and `backend/server` or nil for all
        WatchServers,
        /// mailbox, name
        WatchPatterns,
        /// socket
        Close,
    }
}

named! {
    /// What a script stops for. Times are milliseconds.
    WaitFor {
        /// Nothing: the script ends with this value.
        End,
        /// The next turn of the loop.
        Yield,
        /// Its turn in a state that other cores keep busy.
        Turn,
        /// time
        Sleep,
        /// mailbox, time → an item
        Mail,
        /// time: or more data, before a function runs again
        Retry,
        /// side → whether more data has come
        More,

        /// address, port, whether by TLS, time → record
        Connect,
        /// socket, time → data
        Read,
        /// socket, time, data
        Write,
        /// method, URL, fields, body, address, time → record
        Request,

        /// The same as the [`Op`]s of these names, done by the control core.
        Command,
        ReplacePatterns,
        Info,

        /// time → the client's data
        Receive,
        /// data for the client
        Send,
        /// The head that [`Op::Reply`] has made is sent.
        Respond,
    }
}

pub struct Wait {
    pub kind: WaitFor,
    pub(crate) values: Vec<Value>,
}

impl Wait {
    pub(crate) fn plain(kind: WaitFor) -> Self {
        Self { kind, values: Vec::new() }
    }

    pub fn args(&self) -> Args<'_> {
        Args(&self.values)
    }
}
