//! Choosing a server, waiting for one, and trying again.

use std::sync::Arc;

use super::args::set;
use super::declaration::{COUNT, SERVER_SIDE, names};
use super::{Args, Keyword, Value};
use crate::assemble::Proxy;
use crate::problem::{Invalid, Problem};
use crate::value::{self, number};
use crate::{Affinity, Balance, HashFunction, HashKey, HashMethod, HashSubject, RetryOn};

const MAX_DRAWS: i64 = 1024;
const MAX_RETRIES: i64 = 65535;
const MAX_NAME_BYTES: usize = 256;

/// `None` hashes something.
const ALGORITHMS: [(&str, Option<Balance>); 14] = [
    ("roundrobin", Some(Balance::RoundRobin)),
    ("static-rr", Some(Balance::StaticRoundRobin)),
    ("leastconn", Some(Balance::LeastConn)),
    ("random", Some(Balance::Random { draws: 2 })),
    ("first", Some(Balance::First)),
    ("sticky", Some(Balance::Sticky)),
    ("ewma", Some(Balance::Ewma)),
    ("source", None),
    ("uri", None),
    ("url_param", None),
    ("hdr", None),
    ("rdp-cookie", None),
    ("hash", None),
    ("log-hash", None),
];
const METHODS: [(&str, HashMethod); 3] = [
    ("map-based", HashMethod::MapBased),
    ("consistent", HashMethod::Consistent),
    ("maglev", HashMethod::Maglev),
];
const FUNCTIONS: [(&str, HashFunction); 5] = [
    ("sdbm", HashFunction::Sdbm),
    ("djb2", HashFunction::Djb2),
    ("wt6", HashFunction::Wt6),
    ("crc32", HashFunction::Crc32),
    ("none", HashFunction::None),
];
const AFFINITIES: [(&str, Affinity); 3] = [
    ("always", Affinity::Always),
    ("maxconn", Affinity::Maxconn),
    ("maxqueue", Affinity::Maxqueue),
];
const KEYS: [(&str, HashKey); 5] = [
    ("id", HashKey::Id),
    ("id32", HashKey::Id),
    ("guid", HashKey::Guid),
    ("addr", HashKey::Address),
    ("addr-port", HashKey::AddressAndPort),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::proxy(
        "balance",
        SERVER_SIDE,
        Value::Words("ALGORITHM [ARGUMENT...]"),
        "How to choose a server: see [backends.md](backends.md#balancing).",
        balance,
    )
    .default("random"),
    Keyword::proxy(
        "hash-type",
        SERVER_SIDE,
        Value::Words("map-based|consistent|maglev [sdbm|djb2|wt6|crc32|none [avalanche]]"),
        "How a key is hashed, and how the hash leads to a server.",
        |proxy, args| {
            let hashing = &mut proxy.backend.hashing;
            hashing.method = args.choice(&METHODS)?;
            let function = args.optional().map(|word| word.parse(|text| value::choice(text, &FUNCTIONS)));
            hashing.function = function.transpose()?.unwrap_or_default();
            hashing.avalanche = args.take("avalanche");
            Ok(())
        },
    )
    .default("map-based sdbm"),
    Keyword::proxy(
        "hash-balance-factor",
        SERVER_SIDE,
        Value::Integer(0, 100_000),
        "With a consistent hash or `random`: pass over a server that has this percentage of its share of the streams.",
        |proxy, args| match args.number()? {
            1..=100 => Err(args.invalid("must be 0, or above 100")),
            factor => set(&mut proxy.backend.hashing.balance_factor, Ok::<u32, _>(factor)),
        },
    )
    .default("0"),
    Keyword::proxy(
        "hash-preserve-affinity",
        SERVER_SIDE,
        Value::Choice(&names(&AFFINITIES)),
        "Whether a hash passes over a server that is at its `maxconn`, or at its `maxqueue`.",
        |proxy, args| set(&mut proxy.backend.hashing.affinity, args.choice(&AFFINITIES)),
    )
    .default("always"),
    Keyword::server(
        "hash-key",
        Value::Choice(&names(&KEYS)),
        "What gives the server its places in a consistent hash.",
        |server, args| set(&mut server.hash_key, args.choice(&KEYS)),
    )
    .default("id"),
    Keyword::server(
        "slowstart",
        Value::Time,
        "After it was down or in maintenance, raise its weight and its `maxconn` over this time.",
        |server, args| set(&mut server.slowstart, args.timeout()),
    ),
    Keyword::proxy(
        "option allbackups",
        SERVER_SIDE,
        Value::Flag,
        "When no active server is up, balance over all backups rather than use the first.",
        |proxy, args| set(&mut proxy.backend.all_backups, args.flag()),
    ),
    Keyword::server(
        "minconn",
        COUNT,
        "Let the server's limit follow the backend's load, from this up to `maxconn` at `fullconn`.",
        |server, args| set(&mut server.minconn, args.limit(0)),
    )
    .default("0"),
    Keyword::proxy(
        "fullconn",
        SERVER_SIDE,
        COUNT,
        "The streams at which servers reach their `maxconn`. Unset, it is a tenth of its frontends' `maxconn`.",
        |proxy, args| set(&mut proxy.backend.fullconn, args.limit(0)),
    ),
    Keyword::server(
        "maxqueue",
        COUNT,
        "The most streams that wait for this very server; others go elsewhere. 0 is no limit.",
        |server, args| set(&mut server.maxqueue, args.limit(0)),
    )
    .default("0"),
    Keyword::proxy(
        "retries",
        SERVER_SIDE,
        Value::Integer(0, MAX_RETRIES),
        "How many more times to try after a failure that `retry-on` names.",
        |proxy, args| set(&mut proxy.backend.retries, args.number::<u32>()),
    )
    .default("3"),
    Keyword::proxy(
        "retry-on",
        SERVER_SIDE,
        Value::Words("CONDITION..."),
        "Which failures are retried in HTTP mode: see [backends.md](backends.md#retries).",
        retry_on,
    )
    .default("conn-failure"),
    Keyword::proxy(
        "option redispatch",
        SERVER_SIDE,
        Value::FlagOrWords("INTERVAL"),
        "Choose another server on the last retry, on every Nth, or, if negative, on the Nth last.",
        redispatch,
    ),
];

fn balance(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    let word = args.word()?;
    let call = word.text.strip_suffix(')').and_then(|text| text.split_once('('));
    let (name, argument) = call.map_or((&*word.text, None), |(name, rest)| (name, Some(rest)));
    let at = |invalid: Invalid| invalid.at(word.span);
    let named = |text| value::bounded(text, "a name", MAX_NAME_BYTES).map_err(at);
    let mut algorithm = value::choice(name, &ALGORITHMS).map_err(at)?;
    let subject = match (name, argument) {
        ("random", Some(draws)) => {
            algorithm =
                Some(Balance::Random { draws: number::integer(draws, 1..=MAX_DRAWS).map_err(at)? });
            None
        }
        ("hdr", _) => Some(HashSubject::Field {
            name: named(argument.unwrap_or_default())?.to_ascii_lowercase(),
            is_domain_only: args.take("use_domain_only"),
        }),
        ("rdp-cookie", _) => Some(HashSubject::RdpCookie(named(argument.unwrap_or("mstshash"))?)),
        (_, Some(_)) => {
            return Err(at(Invalid::new(format!("`{name}` takes nothing in parentheses"))));
        }
        ("source", _) => Some(HashSubject::Source),
        ("uri", _) => Some(uri(args)?),
        ("url_param", _) => {
            let (name, checks_post) =
                (args.text("a name", MAX_NAME_BYTES)?, args.take("check_post"));
            // A limit on the wait, which the manual says is ignored.
            let wait = checks_post.then(|| args.optional()).flatten();
            wait.map(|word| word.parse(|text| number::integer::<u32>(text, 0..=i32::MAX.into())))
                .transpose()?;
            Some(HashSubject::Parameter { name, checks_post })
        }
        ("log-hash", _) => Some(HashSubject::Line(args.single()?)),
        ("hash", _) => Some(HashSubject::Expression(args.single()?)),
        _ => None,
    };
    proxy.backend.balance = algorithm.unwrap_or(Balance::Hash);
    (proxy.backend.hashing.subject, proxy.has_balance) = (subject.map(Arc::new), true);
    Ok(())
}

fn uri(args: &mut Args) -> Result<HashSubject, Problem> {
    let (mut is_whole, mut is_path_only, mut len, mut depth) = (false, false, None, None);
    loop {
        if args.take("len") {
            len = Some(args.number_in(1..=i32::MAX.into())?);
        } else if args.take("depth") {
            depth = Some(args.number_in(1..=i32::MAX.into())?);
        } else if args.take("whole") {
            is_whole = true;
        } else if args.take("path-only") {
            is_path_only = true;
        } else {
            return Ok(HashSubject::Uri { is_whole, is_path_only, len, depth });
        }
    }
}

fn redispatch(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    proxy.backend.redispatch = match args.optional() {
        Some(word) => word.parse(|text| number::integer(text, -MAX_RETRIES..=MAX_RETRIES))?,
        None if args.is_on() => -1,
        None => 0,
    };
    Ok(())
}

fn retry_on(proxy: &mut Proxy, args: &mut Args) -> Result<(), Problem> {
    const ALL: [&str; 9] = [
        "conn-failure",
        "empty-response",
        "junk-response",
        "response-timeout",
        "0rtt-rejected",
        "500",
        "502",
        "503",
        "504",
    ];
    let (line, mut on) = (args.line()?, RetryOn::default());
    for word in &line.words {
        let own = [word.text.as_str()];
        for &condition in if own == ["all-retryable-errors"] { &ALL[..] } else { &own } {
            match (condition, condition.parse().map_or(0, RetryOn::bit)) {
                ("none", _) if line.words.len() == 1 => {}
                ("conn-failure", _) => on.connection_failure = true,
                ("empty-response", _) => on.empty_response = true,
                ("junk-response", _) => on.junk_response = true,
                ("response-timeout", _) => on.response_timeout = true,
                ("0rtt-rejected", _) => on.early_data_rejected = true,
                (_, bit @ 1..) => on.statuses |= bit,
                _ => {
                    let help = format!(
                        "write `none` alone, a named failure, or one of {:?}",
                        RetryOn::STATUSES
                    );
                    let invalid = Invalid::new(format!("`{condition}` cannot be retried"));
                    return Err(invalid
                        .help(help)
                        .suggest(condition, ALL[..5].iter().copied())
                        .at(word.span));
                }
            }
        }
    }
    proxy.backend.retry_on = on;
    Ok(())
}
