//! ACLs: an expression, and the patterns that it is compared with.

use std::sync::Arc;

use ringway_config::{Environment, Invalid, Line, Problem, Word};

use crate::arguments::Call;
use crate::expression::{Expression, expect_end};
use crate::pattern::{Builder, Lookup, Method, Set};
use crate::{Compiler, Phase, Scope, fetch};

/// How deep ACLs may name one another.
pub const MAX_ACL_DEPTH: u32 = 32;

/// The tests of all lines of one name. It holds if any of them does.
#[derive(Clone, Default)]
pub struct Acl {
    pub tests: Vec<Arc<Test>>,
}

pub struct Test {
    pub expression: Expression,
    /// The same for tests whose expressions are.
    pub identity: Vec<u8>,
    pub inline: Set,
    pub files: Vec<Lookup>,
    /// How deep its `acl()` calls nest.
    depth: u32,
}

const PREDEFINED: [(&str, &str); 23] = [
    ("FALSE", "always_false"),
    ("TRUE", "always_true"),
    ("HTTP", "req.proto_http"),
    ("HTTP_1.0", "req.ver 1.0"),
    ("HTTP_1.1", "req.ver 1.1"),
    ("HTTP_2.0", "req.ver 2.0"),
    ("HTTP_3.0", "req.ver 3.0"),
    ("HTTP_CONTENT", "req.hdr_val(content-length) gt 0"),
    ("HTTP_URL_ABS", "url_reg ^[^/:]*://"),
    ("HTTP_URL_SLASH", "url_beg /"),
    ("HTTP_URL_STAR", "url *"),
    ("LOCALHOST", "src 127.0.0.0/8 ::1"),
    ("METH_CONNECT", "method CONNECT"),
    ("METH_DELETE", "method DELETE"),
    ("METH_GET", "method GET HEAD"),
    ("METH_HEAD", "method HEAD"),
    ("METH_OPTIONS", "method OPTIONS"),
    ("METH_POST", "method POST"),
    ("METH_PUT", "method PUT"),
    ("METH_TRACE", "method TRACE"),
    ("RDP_COOKIE", "req.rdp_cookie_cnt gt 0"),
    ("REQ_CONTENT", "req.len gt 0"),
    ("WAIT_END", "wait_end"),
];

impl Acl {
    /// Compiles an `acl` line, which starts with the name.
    pub fn declare(compiler: &mut Compiler, line: &Line) -> Result<(), Problem> {
        let Some((name, words)) = line.words.split_first() else { return Ok(()) };
        compiler.enter(line, Phase::Anywhere);
        if name.text == "or"
            || !name
                .text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte))
        {
            let invalid = Invalid::new(format!("`{}` cannot be the name of an ACL", name.text));
            return Err(invalid
                .help("use letters, digits, `-`, `_`, `.` and `:`, and not the word `or`")
                .at(name.span));
        }
        // The name is known from here on, so that a fault in the test is not reported again at each use.
        let test = Test::parse(compiler, words, name);
        let acl = compiler.acls.entry(name.text.clone()).or_default();
        Arc::make_mut(acl).tests.push(Arc::new(test?));
        Ok(())
    }

    /// The section's ACL of this name, or a predefined one.
    pub fn named(compiler: &mut Compiler, name: &str) -> Result<Arc<Self>, Invalid> {
        let acl =
            match (compiler.acls.get(name), PREDEFINED.iter().find(|(known, _)| *known == name)) {
                (Some(acl), _) => acl.clone(),
                (None, Some((_, text))) => {
                    let (words, span) = (Line::parse(text)?.words, compiler.span);
                    let phase = std::mem::replace(&mut compiler.phase, Phase::Anywhere);
                    let test = Test::parse(compiler, &words, &words[0]);
                    (compiler.phase, compiler.span) = (phase, span);
                    Arc::new(Self {
                        tests: vec![Arc::new(test.map_err(|problem| problem.invalid)?)],
                    })
                }
                (None, None) => {
                    let known = compiler
                        .acls
                        .keys()
                        .map(String::as_str)
                        .chain(PREDEFINED.map(|(name, _)| name));
                    return Err(Invalid::new(format!("there is no ACL `{name}` in this section"))
                        .suggest(name, known));
                }
            };
        let is_blind =
            |test: &Arc<Test>| test.expression.reads.is_some_and(|side| !compiler.phase.sees(side));
        if !acl.tests.is_empty() && acl.tests.iter().all(is_blind) {
            compiler.warn(Invalid::new(format!(
                "the ACL `{name}` never matches here, where its message is out of reach"
            )));
        }
        Ok(acl)
    }

    pub fn depth(&self) -> u32 {
        self.tests.iter().map(|test| test.depth).max().unwrap_or(0)
    }

    /// `None` if it does not hold now, but could once more has arrived.
    #[inline]
    pub fn holds(&self, scope: &Scope) -> Option<bool> {
        scope.unsettled.set(false);
        let holds = self.tests.iter().any(|test| test.holds(scope));
        (holds || !scope.unsettled.get()).then_some(holds)
    }
}

impl Test {
    /// Compiles a criterion, its flags and its patterns. `before` is the word in front of them.
    pub fn parse(compiler: &mut Compiler, words: &[Word], before: &Word) -> Result<Self, Problem> {
        let [criterion, words @ ..] = words else {
            return Err(Invalid::new("a criterion is missing after this").at(before.span));
        };
        let (criterion, words) = rejoin(criterion, words);
        let outer = std::mem::take(&mut compiler.acl_depth);
        let (expression, identity, mut method) = compiler.word(&criterion, parse_criterion)?;
        let depth = std::mem::replace(&mut compiler.acl_depth, outer);
        let (mut ignores_case, mut is_map, mut resolves) =
            (criterion.text == "method", false, true);
        let (mut words, mut files, mut id) = (words, Vec::new(), None);
        let need_method = |method: Option<Method>| {
            let invalid = Invalid::new("this criterion has no usual match method")
                .help("choose one, such as `-m str` or `-m found`");
            method.ok_or_else(|| invalid.at(criterion.span))
        };
        while let Some(flag) = words
            .first()
            .filter(|word| word.text.starts_with('-') && word.text.parse::<i64>().is_err())
        {
            words = &words[1..];
            let mut value = || {
                words.split_off_first().ok_or_else(|| {
                    Invalid::new(format!("`{}` needs a value", flag.text)).at(flag.span)
                })
            };
            match flag.text.as_str() {
                "--" => break,
                "-i" => ignores_case = true,
                "-n" => resolves = false,
                "-M" => is_map = true,
                "-u" => {
                    id = Some(value()?.parse(|text| {
                        ringway_config::parse_integer::<u32>(text, 0..=i32::MAX.into())
                    })?)
                }
                "-m" if files.is_empty() => method = Some(value()?.parse(Method::parse)?),
                "-m" => return Err(Invalid::new("`-m` must come before `-f`").at(flag.span)),
                "-f" => {
                    let (name, method) = (value()?, need_method(method)?);
                    files.push(name.parse(|name| {
                        let table = compiler.table(name, is_map)?;
                        let (lookup, table) = (table.for_acl(method, ignores_case)?, table.table());
                        id.take().map_or(Ok(()), |id| compiler.tables.set_id(&table, id))?;
                        Ok(lookup)
                    })?);
                }
                other => {
                    let invalid = Invalid::new(format!("unknown flag `{other}`"));
                    return Err(invalid
                        .help("put `--` before a pattern that starts with a hyphen")
                        .at(flag.span));
                }
            }
        }
        let method = need_method(method)?;
        let mut builder = Builder::new(method, ignores_case);
        // With an ID, the patterns go into a table, where commands can change them.
        let mut listed = Vec::new();
        for word in words {
            let plain = (identity == b"req.ssl_ver").then(|| plain_versions(&word.text));
            let pattern = plain.as_ref().map_or(word.bytes(), String::as_bytes);
            let added = match (id, str::from_utf8(pattern)) {
                (Some(_), Ok(text)) => Builder::new(method, ignores_case)
                    .add(pattern, 0)
                    .map(|()| listed.push(text.to_owned())),
                _ => builder.add(pattern, 0),
            };
            let by_name = |invalid| {
                if method == Method::Ip && resolves {
                    add_host(compiler.environment, &mut builder, &word.text).ok_or(invalid)
                } else {
                    Err(invalid)
                }
            };
            added.or_else(by_name).map_err(|invalid| invalid.at(word.span))?;
        }
        if let Some(id) = id {
            let table = compiler.tables.inline(id, &listed);
            let lookup = table.and_then(|table| table.for_acl(method, ignores_case));
            files.push(lookup.map_err(|invalid| invalid.at(criterion.span))?);
        }
        let inline = builder.finish().map_err(|invalid| invalid.at(criterion.span))?;
        Ok(Self { expression, identity, inline, files, depth })
    }

    #[inline]
    fn holds(&self, scope: &Scope) -> bool {
        self.expression.any(scope, |sample| {
            self.inline.find(scope, sample, |_| true).is_some()
                || self.files.iter().any(|file| file.matches(scope, sample))
        })
    }
}

/// An expression whose fetch may carry its method, as `path_beg` does.
fn parse_criterion(
    compiler: &mut Compiler,
    mut text: &[u8],
) -> Result<(Expression, Vec<u8>, Option<Method>), Invalid> {
    let whole = text;
    let call = Call::parse(&mut text)?;
    let derived = || {
        let (name, suffix) = call.name.rsplit_once('_')?;
        let method = Method::parse(suffix)
            .ok()
            .filter(|method| !matches!(method, Method::Found | Method::Bool | Method::Int))?;
        Some((
            fetch::find(name).ok().filter(|keyword| {
                keyword.reads.is_some() || ["hdr", "ssl_fc_sni"].contains(&keyword.name)
            })?,
            Some(method),
        ))
    };
    let (keyword, implied) = fetch::find(&call.name)
        .map(|keyword| (keyword, None))
        .or_else(|error| derived().ok_or(error))?;
    let expression = Expression::from_call(compiler, keyword, &call, &mut text)?;
    expect_end(text)?;
    let implied = implied.or(keyword.name.contains("payload").then_some(Method::Bin));
    let method =
        implied.filter(|_| !expression.has_converters()).or(Method::usual(expression.output));
    let mut identity =
        [keyword.name.as_bytes(), &whole[call.name.len().min(whole.len())..]].concat();
    if keyword.name.ends_with("hdr") && !expression.has_converters() {
        identity.make_ascii_lowercase();
    }
    Ok((expression, identity, method))
}

/// A criterion that ends in a comma goes on in the next word, unless that is a flag.
fn rejoin<'a>(criterion: &Word, mut words: &'a [Word]) -> (Word, &'a [Word]) {
    let mut bytes = criterion.bytes().to_vec();
    while bytes.pop_if(|last| *last == b',').is_some()
        && let Some(next) = words.first().filter(|next| !next.text.starts_with('-'))
    {
        bytes.extend([b",", next.bytes()].concat());
        words = &words[1..];
    }
    (Word::from_bytes(bytes, criterion.span), words)
}

/// A number or a range, with each `MAJOR.MINOR` written as the number that it stands for.
fn plain_versions(pattern: &str) -> String {
    let plain = |bound: &str| {
        let (major, minor) = bound.split_once('.')?;
        Some(
            (u32::from(major.parse::<u16>().ok()?) << 16 | u32::from(minor.parse::<u16>().ok()?))
                .to_string(),
        )
    };
    let bounds =
        pattern.split([':', '-']).map(|bound| plain(bound).unwrap_or_else(|| bound.into()));
    bounds.collect::<Vec<_>>().join(":")
}

/// Adds the addresses of a host name, with the mask behind it if there is one.
fn add_host(host: &dyn Environment, builder: &mut Builder, text: &str) -> Option<()> {
    let (name, mask) = text.split_at(text.find('/').unwrap_or(text.len()));
    name.contains(|letter: char| letter.is_ascii_alphabetic()).then_some(())?;
    let address = host.host(name).ok()?.into_iter().find(|address| address.is_ipv4())?;
    builder.add(format!("{address}{mask}").as_bytes(), 0).ok()
}
