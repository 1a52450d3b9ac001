//! The `acme` section, and the `acme.*` keywords of the global section and of binds.

use std::path::Path;

use super::args::set;
use super::declaration::names;
use super::{Args, Keyword, Value, tls};
use crate::problem::{Invalid, Problem};
use crate::{Bind, BindAcme, Challenge, Readiness, value};

const MAX_TEXT_BYTES: usize = 4096;
const FILE: Value = Value::Text("PATH");
const SWITCH: [(&str, bool); 2] = [("on", true), ("off", false)];
const IS_MANUAL: [(&str, bool); 2] = [("auto", false), ("off", true)];
const IS_RSA: [(&str, bool); 2] = [("ECDSA", false), ("RSA", true)];
const BITS: [(&str, u16); 4] = [("2048", 2048), ("3072", 3072), ("4096", 4096), ("8192", 8192)];
const HASHES: [(&str, u16); 3] = [("HS256", 256), ("HS384", 384), ("HS512", 512)];
const CURVES: [(&str, u16); 7] = [
    ("P-256", 256),
    ("P-384", 384),
    ("P-521", 521),
    ("prime256v1", 256),
    ("secp256r1", 256),
    ("secp384r1", 384),
    ("secp521r1", 521),
];

pub(super) const KEYWORDS: &[Keyword] = &[
    Keyword::bind(
        "acme.domains",
        Value::Text("DOMAIN,..."),
        "Speak TLS, with a certificate for these names that Ringway orders and renews.",
        |bind, args| {
            let domains =
                args.parse(|text| text.split(',').map(domain).collect::<Result<Vec<_>, _>>())?;
            tls::bind::draft(bind, args).enabled = true;
            shorthand(bind, args).domains.extend(domains);
            Ok(())
        },
    )
    .repeating(),
    Keyword::bind(
        "acme.contact",
        Value::Text("EMAIL"),
        "The address of the account that orders it.",
        |bind, args| set(&mut shorthand(bind, args).contact, args.parse(contact)),
    ),
    Keyword::bind(
        "acme.directory",
        Value::Text("URL"),
        "The authority to order from, in place of Let's Encrypt.",
        |bind, args| set(&mut shorthand(bind, args).directory, args.parse(directory)),
    ),
    Keyword::bind(
        "acme.section",
        Value::Text("NAME"),
        "The `acme` section to order by, in place of those two options.",
        |bind, args| set(&mut shorthand(bind, args).section, args.parse(value::name)),
    ),
    Keyword::global(
        "acme.folder",
        Value::Text("FOLDER"),
        "Where the files of `acme.domains` are kept. Unset, `acme` beside the file that has the bind.",
        |global, args| {
            let folder = args.parse(value::path)?;
            set(&mut global.acme.folder, Ok(args.base().join(folder)))
        },
    ),
    Keyword::global(
        "acme.scheduler",
        Value::Choice(&names(&IS_MANUAL)),
        "With `off`, only the command `acme renew` starts an order.",
        |global, args| set(&mut global.acme.is_manual, args.choice(&IS_MANUAL)),
    )
    .default("auto"),
    Keyword::acme(
        "directory",
        Value::Text("URL"),
        "The authority's directory. Required.",
        |acme, args| set(&mut acme.directory, args.parse(directory)),
    ),
    Keyword::acme(
        "account-key",
        FILE,
        "The account's private key, which is made if the file is missing. Unset, `NAME.account.key`.",
        |acme, args| set(&mut acme.account_key, file(args).map(|file| file.path)),
    ),
    Keyword::acme(
        "contact",
        Value::Text("EMAIL"),
        "The address of a new account.",
        |acme, args| set(&mut acme.contact, args.parse(contact)),
    ),
    Keyword::acme(
        "challenge",
        Value::Choice(&names(&Challenge::ALL)),
        "How control of each name is proved.",
        |acme, args| set(&mut acme.challenge, any_case(args, &Challenge::ALL)),
    )
    .default("http-01"),
    Keyword::acme(
        "challenge-ready",
        Value::Text("cli|delay|dns|none,..."),
        "What a DNS challenge waits for. Unset, `cli` for `dns-01` and `delay,dns` for `dns-persist-01`.",
        |acme, args| set(&mut acme.ready, args.parse(readiness)),
    ),
    Keyword::acme(
        "dns-delay",
        Value::Seconds,
        "The wait of `delay`, and the time between two look-ups of `dns`.",
        |acme, args| set(&mut acme.dns_delay, args.period()),
    )
    .default("30s"),
    Keyword::acme(
        "dns-timeout",
        Value::Seconds,
        "How long `dns` goes on looking.",
        |acme, args| set(&mut acme.dns_timeout, args.period()),
    )
    .default("600s"),
    Keyword::acme(
        "provider-name",
        Value::Text("TEXT"),
        "Goes into the events of DNS challenges, for the program that sets the records.",
        |acme, args| set(&mut acme.provider_name, args.text("a provider's name", MAX_TEXT_BYTES)),
    ),
    Keyword::acme(
        "acme-vars",
        Value::Text("TEXT"),
        "The same. It is never logged.",
        |acme, args| set(&mut acme.variables, args.text("`acme-vars`", MAX_TEXT_BYTES)),
    ),
    Keyword::acme(
        "keytype",
        Value::Choice(&names(&IS_RSA)),
        "The kind of the keys that are made, for certificates and for the account.",
        |acme, args| set(&mut acme.is_rsa, any_case(args, &IS_RSA)),
    )
    .default("ECDSA"),
    Keyword::acme("bits", Value::Choice(&names(&BITS)), "The size of an RSA key.", |acme, args| {
        set(&mut acme.rsa_bits, args.choice(&BITS))
    })
    .default("2048"),
    Keyword::acme(
        "curves",
        Value::Choice(&names(&CURVES)),
        "The curve of an ECDSA key.",
        |acme, args| set(&mut acme.curve_bits, args.choice(&CURVES)),
    )
    .default("P-384"),
    Keyword::acme(
        "reuse-key",
        Value::Choice(&names(&SWITCH)),
        "Keep a certificate's key when it is renewed.",
        |acme, args| set(&mut acme.reuses_key, args.choice(&SWITCH)),
    )
    .default("off"),
    Keyword::acme(
        "map",
        Value::Text("MAP"),
        "Leave `http-01` to the rules that read this map. It gets each token, with the account's thumbprint.",
        |acme, args| set(&mut acme.map, args.text("a map's name", MAX_TEXT_BYTES)),
    ),
    Keyword::acme(
        "profile",
        Value::Text("NAME"),
        "The authority's profile to ask for.",
        |acme, args| set(&mut acme.profile, args.text("a profile's name", MAX_TEXT_BYTES)),
    ),
    Keyword::acme(
        "eab-key-id",
        FILE,
        "A file with the key ID that binds a new account to one that the authority already has.",
        |acme, args| set(&mut acme.eab_key_id, file(args)),
    ),
    Keyword::acme(
        "eab-mac-key",
        FILE,
        "A file with that binding's key, in Base64url.",
        |acme, args| set(&mut acme.eab_mac_key, file(args)),
    ),
    Keyword::acme(
        "eab-mac-alg",
        Value::Choice(&names(&HASHES)),
        "That binding's algorithm.",
        |acme, args| set(&mut acme.eab_hash_bits, args.choice(&HASHES)),
    )
    .default("HS256"),
];

fn shorthand<'a>(bind: &'a mut Bind, args: &Args) -> &'a mut BindAcme {
    tls::bind::draft(bind, args).acme.get_or_insert_default()
}

fn file(args: &mut Args) -> Result<crate::TlsFile, Problem> {
    tls::file(args, |_| Path::new(""))
}

fn any_case<T: Copy>(args: &mut Args, choices: &[(&str, T)]) -> Result<T, Problem> {
    args.parse(|text| {
        let known = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        value::choice(known.map_or(text, |(name, _)| name), choices)
    })
}

/// An IP address, or a DNS name or a wildcard in lower case.
fn domain(text: &str) -> Result<String, Invalid> {
    let text = text.trim();
    if let Ok(ip) = text.parse::<std::net::IpAddr>() {
        return Ok(ip.to_string());
    }
    let (star, name) = text.strip_prefix("*.").map_or(("", text), |name| ("*.", name));
    Ok(format!("{star}{}", value::dns_name(name)?.to_ascii_lowercase()))
}

fn contact(text: &str) -> Result<String, Invalid> {
    let address = text.strip_prefix("mailto:").unwrap_or(text);
    let is_plain = |part: &str| !part.is_empty() && !part.contains([' ', ',', '?', '@']);
    match address.split_once('@') {
        Some((user, host)) if is_plain(user) && is_plain(host) => {
            value::bounded(address, "an address", 254)
        }
        _ => Err(Invalid::new(format!("`{}` is not one e-mail address", text.escape_debug()))),
    }
}

fn directory(text: &str) -> Result<String, Invalid> {
    crate::HttpUrl::configured(text)
        .map_err(|invalid| invalid.help("it looks like `https://ca.example/directory`"))?;
    value::bounded(text, "a URL", MAX_TEXT_BYTES)
}

fn readiness(text: &str) -> Result<Readiness, Invalid> {
    let mut all = Readiness::default();
    for name in text.split(',').filter(|_| text != "none") {
        match name {
            "cli" => all.command = true,
            "delay" => all.delay = true,
            "dns" => all.record = true,
            "none" => return Err(Invalid::new("`none` cannot go with other conditions")),
            _ => {
                return Err(Invalid::new(format!("`{name}` is no condition"))
                    .help("the conditions are `cli`, `delay` and `dns`, or else `none`"));
            }
        }
    }
    Ok(all)
}
