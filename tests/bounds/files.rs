//! A load takes what is at a limit, and names the limit for what is past it.

use std::fs::File;
use std::process::Command;

use super::{letters, numbered};
use crate::support::{Pki, Ringway};

/// A limit, a configuration with so many of a thing, and a part of the error for one more.
type Case = (usize, fn(usize) -> String, &'static str);

/// Checks the file `name`. The error has no line breaks.
fn check_file(pki: &Pki, name: &str) -> Result<(), String> {
    let mut command = Command::new(Ringway::BINARY);
    let output = command.args(["-c", "-f", name]).current_dir(pki.path()).output().unwrap();
    let text = String::from_utf8_lossy(&output.stderr);
    let words: Vec<_> = text.split_whitespace().filter(|word| !["|", "│"].contains(word)).collect();
    match output.status.code() {
        Some(0) => Ok(()),
        Some(1) => Err(words.join(" ")),
        _ => panic!("{}: {text}", output.status),
    }
}

/// `text` is as for [`Pki::config`].
fn check(pki: &Pki, text: &str) -> Result<(), String> {
    check_file(pki.write("a.cfg", pki.config(text) + "frontend open\n bind :1\n"), "a.cfg")
}

#[track_caller]
fn assert_limit(limit: usize, cause: &str, load: impl Fn(usize) -> Result<(), String>) {
    assert_eq!(load(limit), Ok(()), "{cause}");
    let error = load(limit + 1).expect_err(cause);
    assert!(error.contains(cause), "no {cause:?} in {error}");
}

#[track_caller]
fn assert_limits(cases: &[Case]) {
    let pki = Pki::new();
    for &(limit, text, cause) in cases {
        assert_limit(limit, cause, |count| check(&pki, &text(count)));
    }
}

#[test]
fn lines_and_blocks() {
    assert_limits(&[
        (1024, |n| format!("LISTEN acl a path{}", " /".repeat(n - 3)), "at most 1024 words"),
        (100, |n| ".if 1\n".repeat(n) + &".endif\n".repeat(n), "at most 100 deep"),
        (100, |n| format!(".if {}1{}\n.endif", "(".repeat(n), ")".repeat(n)), "at most 100 deep"),
        (
            1024,
            |n| format!("setenv A {} LISTEN acl a path \"{}\"", letters(1024), "${A}".repeat(n)),
            "at most 1048576 bytes",
        ),
    ]);
}

#[test]
fn words() {
    assert_limits(&[
        (255, |n| format!("backend {}", letters(n)), "255"),
        (4095, |n| format!("pidfile /{}", letters(n - 1)), "4095"),
        (107, |n| format!("LISTEN bind /{}", letters(n - 1)), "107"),
        (253, |n| format!("LISTEN server a {}:1 init-addr none", letters(n)), "host name"),
        (127, |n| format!("backend b\n guid {}", letters(n)), "127"),
        (4096, |n| format!("description {}", letters(n)), "4096"),
        (8192, |n| format!("LISTEN errorloc 503 /{}", letters(n - 1)), "8192"),
        (2048, |n| format!("jwks a\n url http://localhost/{}", letters(n - 17)), "2048"),
        (1024, |n| format!("LISTEN cookie {}", letters(n)), "1024"),
        (1024, |n| format!("LISTEN stats realm {}", letters(n)), "1024"),
        (1024, |n| format!("userlist a\n group {}", letters(n)), "1024"),
        (16384, |n| format!("LISTEN option tcp-check\n tcp-check send {}", letters(n)), "16384"),
    ]);
}

#[test]
fn numbers() {
    assert_limits(&[
        (i32::MAX as usize, |n| format!("LISTEN timeout queue {n}"), "the longest time"),
        (1024, |n| format!("nbthread {n}"), "1024"),
        (1024, |n| format!("LISTEN balance random({n})"), "1024"),
        (65535, |n| format!("LISTEN capture request header a len {n}"), "65535"),
        (1 << 30, |n| format!("LISTEN stick-table type ip size {n}"), "1073741824"),
        (4096, |n| format!("LISTEN stick-table type string len {n} size 1"), "4096"),
        (100, |n| format!("LISTEN stick-table type ip size 1 store gpc({n})"), "100"),
        (1 << 30, |n| format!("ring r\n size {n}"), "1073741824"),
    ]);
}

#[test]
fn lists_of_a_proxy() {
    assert_limits(&[
        (1024, |n| "LISTEN".to_owned() + &" declare capture request len 1\n".repeat(n), "1024"),
        (
            32,
            |n| {
                let link = |at| format!(" acl a{at} acl(a{})\n", at - 1);
                "LISTEN acl a0 always_true\n".to_owned() + &(1..=n).map(link).collect::<String>()
            },
            "more than 32 deep",
        ),
        (256, |n| format!("LISTEN compression type{}", numbered(n, " a/#")), "256 types"),
        (256, |n| format!("LISTEN acl a path{} a", ",lower".repeat(n)), "256 converters"),
        (
            256,
            |n| {
                "LISTEN".to_owned()
                    + &numbered(n, " filter bwlim-in f# default-limit 1 default-period 1\n")
            },
            "256 filters",
        ),
        (
            1000,
            |n| "LISTEN option tcp-check\n".to_owned() + &" tcp-check send a\n".repeat(n),
            "1000 rules",
        ),
        (
            64,
            |n| {
                let link = |at| format!(" server s{at} 127.0.0.1:1 track s{}\n", at - 1);
                let chain: String = (1..n).map(link).collect();
                format!("LISTEN server s0 127.0.0.1:1 check\n{chain}")
            },
            "more than 64 servers",
        ),
        (
            64,
            |n| format!("LISTEN server a /a resolve-net ::1{}", numbered(n - 1, ",10.0.0.#")),
            "64 networks",
        ),
        (
            32,
            |n| format!("LISTEN BIND crt a.pem alpn h2{}", numbered(n - 1, ",p#")),
            "32 protocols",
        ),
    ]);
}

#[test]
fn sections_and_their_members() {
    assert_limits(&[
        (32, |n| "resolvers r\n".to_owned() + &numbered(n, " nameserver n# 127.0.0.1:1#\n"), "32"),
        (16, |n| "mailers m\n".to_owned() + &numbered(n, " mailer m# 127.0.0.1:1\n"), "16 times"),
        (1024, |n| "localpeer p0\npeers p\n".to_owned() + &numbered(n, " peer p# /p#\n"), "1024"),
        (1000, |n| numbered(n, "jwks j#\n url http://localhost/\n"), "1000 `jwks`"),
        (1000, |n| numbered(n, "ring r#\n"), "1000 rings"),
        (256, |n| "ring r\n".to_owned() + &numbered(n, " server s# /s#\n"), "256 servers"),
        (64, |n| numbered(n, " log 127.0.0.1:1# user\n"), "64 times"),
        (256, |n| numbered(n, "backend b#\n log /log# user\n"), "256 log targets"),
        (64, |n| numbered(n, " otel.resource a# b\n"), "64"),
        (2048, |n| " cpu-map 1/1 0\n".repeat(n), "2048"),
        (
            100,
            |n| {
                let names = numbered(n - 1, ",n#.test");
                format!(
                    "acme ca\n directory https://localhost/\ncrt-store\n load crt n.pem acme ca domains a.test{names}"
                )
            },
            "at most 100",
        ),
    ]);
}

#[test]
fn includes_and_chains() {
    let pki = Pki::new();
    assert_limit(16, "at most 16 deep", |depth| {
        for at in 0..depth {
            pki.write(&format!("{at}.toml"), format!("include = '{}.toml'", at + 1));
        }
        check_file(pki.write(&format!("{depth}.toml"), "[frontend.a]\nbind = ':1'"), "0.toml")
    });
    assert_limit(32, "at most 32 certificates", |count| {
        let others: String = (1..count).map(|_| pki.root.issue("other").pem).collect();
        pki.write("long.pem", pki.site.pem.clone() + &others + &pki.site.key_pem());
        check(&pki, "LISTEN BIND crt long.pem")
    });
}

#[test]
fn a_file_of_an_agent() {
    let pki = Pki::new();
    let load = |messages: String| {
        pki.write("spoe", format!("spoe-agent a\n messages m0\n use-backend b\n{messages}"));
        check(&pki, "LISTEN filter spoe config spoe\nbackend b\n mode spop")
    };
    assert_limit(255, "255 arguments", |n| {
        load(format!("spoe-message m0\n args{}", " src".repeat(n)))
    });
    assert_limit(1000, "1000", |n| load(numbered(n, "spoe-message m#\n")));
}

#[test]
fn a_file_that_is_too_large_is_named() {
    let pki = Pki::new();
    for (limit, text) in [
        (16 << 10, "LISTEN errorfile 503 large"),
        (16 << 10, "LISTEN http-request return content-type a/b file large"),
        (64 << 10, "LISTEN acl a path,jwt_verify(RS256,large) 1"),
        (1 << 20, "LISTEN filter spoe config large"),
        (64 << 20, "lua-load large"),
    ] {
        File::create(pki.path().join("large")).unwrap().set_len(limit + 1).unwrap();
        let error = check(&pki, text).unwrap_err();
        assert!(error.contains("large is larger than the limit"), "{error}");
    }
}

#[test]
fn what_is_absurd_or_incomplete_gets_a_diagnostic() {
    let pki = Pki::new();
    for (text, cause) in [
        ("maxconn 1 2", "`2`"),
        ("LISTEN server a", "a value must follow"),
        ("LISTEN http-request set-header", "set-header"),
        ("backend", "name"),
        ("cache c", "total-max-size"),
        ("backend b\nbackend b", "already"),
        ("LISTEN server a /a\n server a /b", "already"),
        ("LISTEN capture request header a len 2147483647", "65535"),
        ("LISTEN http-request capture path len 2147483647", "65535"),
        ("LISTEN stick-table type binary len 2147483647 size 1", "4096"),
        ("LISTEN server-template s 2147483647 127.0.0.1:1", "100000"),
        ("tune.bufsize 2147483647", "16777216"),
        ("LISTEN acl a path_reg (a{1000}){1000}", "regular expression"),
    ] {
        let error = check(&pki, text).expect_err(text);
        assert!(error.contains(cause), "{text}: {error}");
    }
    let nested = format!("a = {}", "[".repeat(100_000));
    assert!(check_file(pki.write("a.toml", nested), "a.toml").is_err());
}
