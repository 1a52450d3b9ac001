//! Limits and life cycle of the process.

use super::args::set;
use super::declaration::COUNT;
use super::{Keyword, Value};

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::global(
        "maxconn",
        COUNT,
        "The most client connections at once. Unset or 0, it follows from the descriptor limit.",
        |global, args| set(&mut global.maxconn, args.limit(0)),
    ),
    Keyword::global(
        "ulimit-n",
        COUNT,
        "The descriptor limit to set. Unset or 0, the hard limit is used.",
        |global, args| set(&mut global.ulimit_n, args.limit(0)),
    ),
    Keyword::global(
        "hard-stop-after",
        Value::Time,
        "How long a soft stop waits for connections to end. Unset, it waits for ever.",
        |global, args| set(&mut global.hard_stop_after, args.period()),
    ),
    Keyword::global(
        "noreuseport",
        Value::Flag,
        "Do not use `SO_REUSEPORT`: each address gets a single socket.",
        |global, args| set(&mut global.noreuseport, args.flag()),
    ),
];
