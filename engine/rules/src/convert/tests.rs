//! Each converter on known values, and on random ones.

use std::sync::Arc;

use ringway_config::Config;

use crate::expression::Expression;
use crate::{Compiler, Context, NoTraffic, Program, Sample, SessionState, Transaction, Workbench};

const CONFIG: &str = "frontend front\n bind :80\n default_backend pool\n\
                      backend pool\n server a 127.0.0.1:1\n server b 127.0.0.1:2 disabled\n";

/// One stream of a small configuration, whose variables last from one expression to the next.
struct Stream<'c> {
    compiler: Compiler<'c>,
    program: Program,
    txn: Transaction,
}

impl Stream<'_> {
    fn with(test: impl FnOnce(Stream)) {
        let loaded =
            ringway_config::load_bytes("t.cfg", CONFIG.as_bytes(), &ringway_config::System);
        let config: Arc<Config> = Arc::new(loaded.ok().unwrap().config);
        let program = Program::compile(config.clone(), &ringway_config::System, None).0;
        test(Stream {
            compiler: Compiler::new(&config, &ringway_config::System),
            program,
            txn: Transaction::default(),
        });
    }

    fn compile(&mut self, text: &str) -> Result<Expression, String> {
        Expression::parse(&mut self.compiler, text.as_bytes()).map_err(|invalid| invalid.message)
    }

    /// Evaluates with `input` in `txn.in`. No value is `-`.
    fn evaluate(&mut self, expression: &Expression, input: Sample) -> String {
        let (session, mut bench) = (SessionState::new(None), Workbench::default());
        let context = Context::new(&self.program, &mut self.txn, &session, &NoTraffic, &mut bench);
        let scope = context.scope();
        self.compiler.variables.get("txn.in").unwrap().set(&scope, Some(input)).unwrap();
        let bytes = expression.get(&scope).map_or(&b"-"[..], |sample| sample.to_bytes(scope.arena));
        assert!(bytes.len() <= scope.limit());
        String::from_utf8_lossy(bytes).into_owned()
    }
}

/// Inputs, as text or as `0x` and hexadecimal, each with converters and what they give.
const CASES: &str = include_str!("cases.txt");

fn cases() -> impl Iterator<Item = (Vec<u8>, &'static str, &'static str)> {
    let mut input = Vec::new();
    CASES.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).filter_map(
        move |line| {
            let Some(text) = line.strip_prefix('<') else {
                let (converters, expected) = line.trim().split_once(" =>").unwrap();
                return Some((input.clone(), converters, expected.trim()));
            };
            input = match text.trim().strip_prefix("0x") {
                Some(hex) => hex
                    .split(' ')
                    .flat_map(|word| word.as_bytes().chunks(2))
                    .map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap())
                    .collect(),
                None => text.trim().replace('|', "\x01").into(),
            };
            None
        },
    )
}

#[test]
fn converters_give_the_known_values() {
    Stream::with(|mut stream| {
        let mut wrong = Vec::new();
        for (input, converters, expected) in cases() {
            let expression = stream.compile(&format!("var(txn.in),{converters}")).unwrap();
            let got = stream.evaluate(&expression, Sample::Str(&input));
            if got != expected {
                wrong.push(format!(
                    "{}: {converters} gave {got}, not {expected}",
                    input.escape_ascii()
                ));
            }
        }
        assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    });
}

#[test]
fn every_converter_has_a_case() {
    let is_stateful = |name| {
        let mut stateful = super::state::CONVERTERS.iter().chain(crate::tables::CONVERTERS);
        // These need files or a server, and have black-box tests.
        let has_keys = ["jwt_verify_cert", "jwt_decrypt_cert", "jwt_verify_jwks"].contains(&name);
        has_keys || name == "debug" || stateful.any(|keyword| keyword.name == name)
    };
    for name in super::all().map(|keyword| keyword.name).filter(|name| !is_stateful(*name)) {
        assert!(
            cases().any(|(_, converters, _)| converters.split([',', '(']).any(|word| word == name)),
            "{name}"
        );
    }
}

#[test]
fn faulty_arguments_are_refused_at_load() {
    let calls = "add(1x) field(0,_) word(1,) bytes(-1) bytes(0,0) add_item(;) regsub(a,b,x) regsub([,b) param(a,xy) \
                 url_enc(path) ipmask(33) ipmask(8,129) be2dec(:,9) be2hex(:) sha2(100) digest(md2) hmac(sha1,!) \
                 aes_cbc_enc(128,AAAA,AAAA) aes_gcm_enc(64,txn.a,txn.b,txn.c) http_date(0,h) json(latin1) json_query(a) \
                 json_query($[x]) json_query($.a,float) fix_tag_value(Name) mqtt_field_value(publish,flags) \
                 mqtt_field_value(connack,username) when(never) when(acl) when(acl,missing) debug debug(a,stdout) \
                 rfc7239_field(to) protobuf(1..2) protobuf(1,string) ip.fp(8)";
    Stream::with(|mut stream| {
        for call in calls.split(' ') {
            assert!(stream.compile(&format!("str(a),{call}")).is_err(), "{call}");
        }
        assert!(stream.compile("str(a),debug(a,stderr)").is_ok());
    });
}

#[test]
fn no_input_makes_a_converter_panic_or_pass_the_limit() {
    let (mut random, cases) = (fastrand::Rng::with_seed(7), cases().collect::<Vec<_>>());
    Stream::with(|mut stream| {
        for (valid, converters, _) in &cases {
            let expression = stream.compile(&format!("var(txn.in),{converters}")).unwrap();
            for number in [i64::MIN, -1, 0, i64::MAX, random.i64(..)] {
                stream.evaluate(&expression, Sample::Int(number));
            }
            stream.evaluate(&expression, Sample::Str(&valid.repeat(16000 / valid.len().max(1))));
            for round in 0..200 {
                let mut input =
                    if round % 4 == 0 { &cases[random.usize(..cases.len())].0 } else { valid }
                        .clone();
                for _ in 0..random.usize(1..5) {
                    let at = random.usize(..=input.len());
                    let byte = if random.bool() {
                        random.u8(..)
                    } else {
                        *random.choice(b"\0\x01\xff\\\"[{%:=,").unwrap()
                    };
                    match random.u8(..4) {
                        0 => input.truncate(at),
                        1 => input.insert(at, byte),
                        _ => input.get_mut(at).into_iter().for_each(|old| *old = byte),
                    }
                }
                stream.evaluate(
                    &expression,
                    if random.bool() { Sample::Str(&input) } else { Sample::Bin(&input) },
                );
            }
        }
    });
}
