//! HTTP authentication against userlists.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::Ringway;

/// Of the password `open sesame`, by libxcrypt.
const HASHES: [(&str, &str); 7] = [
    ("des", "ab/G8gtZdMwak"),
    ("md5", "$1$pepper$UGnGpttHHG/xgv/7fHUyJ/"),
    ("sha256", "$5$pepper$a/AifrFyub3.UKUSvpBIc/R8L3m7O3ShO5zingfs9l6"),
    ("rounds", "$5$rounds=1000$pepper$oWZorsUmPOKJiuz3b2Jv.1gslgXZar14XnGUa6f3M.9"),
    (
        "sha512",
        "$6$rounds=1000$pepper$VB4IgB8t5EZxOutMHvUbNfOtM03GEJZPbpMoSLFFAxwcd8n3JnNqHZ..7VnSeNqrxJRADqSmpJafOSGuTTVje.",
    ),
    ("bcrypt", "$2b$04$abcdefghijklmnopqrstuu/LVz6MZlItEy42I2juLihZ66HnQx/cy"),
    ("yescrypt", "$y$j75$abcdefghijklmnop$.dIGHSiKNORwdMULfaxvH0lrKJjf/sy28FtdLi17aZB"),
];

fn config(users: &str, rules: &str) -> String {
    format!(
        "global\n nbthread 1\nuserlist staff\n{users}\nfrontend web\n mode http\n bind 127.0.0.1:0\n\
         timeout client 10s\n{rules}\n"
    )
}

fn ask(ringway: &Ringway, fields: &str) -> (u16, String) {
    ringway.connect().send(format!("GET / HTTP/1.1\r\nhost: a\r\n{fields}\r\n")).response()
}

fn log_in(ringway: &Ringway, pair: &str) -> (u16, String) {
    ask(ringway, &format!("authorization: Basic {}\r\n", BASE64_STANDARD.encode(pair)))
}

const GUARD: &str = "http-request auth unless { http_auth(staff) }\nhttp-request return status 200";

#[test]
fn each_form_of_hash_takes_only_its_password() {
    let users = HASHES.map(|(name, hash)| format!("user {name} password '{hash}'\n")).concat();
    let ringway = Ringway::start(&config(&users, GUARD));
    for (name, _) in HASHES {
        let long = format!("open sesame{}", "x".repeat(300));
        // Each goes twice, so that the cache answers too.
        for (password, status) in
            [("shut", 401), ("open sesame", 200), ("", 401), ("open sesame\0", 401), (&long, 401)]
        {
            for _ in 0..2 {
                assert_eq!(
                    log_in(&ringway, &format!("{name}:{password}")).0,
                    status,
                    "{name}:{password}"
                );
            }
        }
    }
}

#[test]
fn missing_and_malformed_credentials_are_refused() {
    let ringway = Ringway::start(&config("user ann insecure-password a:b\nuser bob", GUARD));
    assert_eq!(log_in(&ringway, "ann:a:b").0, 200);
    for pair in ["ann:a", "ann:a:bc", "ann", "Ann:a:b", "bob:", ":", ""] {
        assert_eq!(log_in(&ringway, pair).0, 401, "{pair}");
    }
    for value in ["", "Basic", "Basic !", "BasicYW5uOmE6Yg==", "Bearer YW5uOmE6Yg=="] {
        assert_eq!(ask(&ringway, &format!("authorization: {value}\r\n")).0, 401, "{value}");
    }
    assert_eq!(ask(&ringway, "").0, 401);
    assert_eq!(ask(&ringway, "authorization: bASIC  YW5uOmE6Yg==\r\n").0, 200);
}

#[test]
fn an_acl_matches_groups_and_a_format_gives_the_name() {
    let users = "group ops\ngroup dev\nuser ann insecure-password a groups dev,ops\nuser ops insecure-password b";
    let rules = "http-request return status 200 content-type text/plain lf-string %[http_auth_group(staff)] \
                 if { http_auth_group(staff) ops }\n\
                 http-request return status 202 if { http_auth_group(staff) -m found }\nhttp-request deny";
    let ringway = Ringway::start(&config(users, rules));
    assert_eq!(log_in(&ringway, "ann:a"), (200, "ann".into()));
    assert_eq!(log_in(&ringway, "ops:b").0, 202);
    assert_eq!(log_in(&ringway, "ann:b").0, 403);
}

#[test]
fn credentials_can_be_read_unchecked() {
    let rules = "http-request return status 200 content-type text/plain lf-string \
                 %[http_auth_type]|%[http_auth_user]|%[http_auth_pass]|%[http_auth_bearer]|%[http_auth_bearer(x-token)]";
    let ringway = Ringway::start(&config("", rules));
    assert_eq!(log_in(&ringway, "eve:p:q").1, "Basic|eve|p:q||");
    assert_eq!(ask(&ringway, "authorization: Bearer t\r\nx-token: bearer u\r\n").1, "Bearer|||t|u");
}

#[test]
fn an_unknown_hash_or_list_stops_the_start() {
    let failure =
        |users, rules| Ringway::failure(Command::new(Ringway::BINARY), &config(users, rules));
    assert!(failure("user ann password '$9$a$b'", GUARD).contains("is not a known hash"));
    assert!(
        failure("", "http-request deny if { http_auth(stuff) }").contains("no userlist `stuff`")
    );
}

#[test]
fn a_bearer_token_s_field_may_be_named_in_any_case() {
    let rule =
        " http-request return content-type text/plain lf-string %[http_auth_bearer(X-Token)]";
    let (ringway, _origin) = crate::support::ruled("http", rule);
    let request = "GET / HTTP/1.1\r\nhost: a\r\nx-token: Bearer abc\r\n\r\n";
    assert_eq!(ringway.connect().send(request).response(), (200, "abc".into()));
}

#[test]
fn a_secret_of_another_length_never_passes() {
    let rules = "stats uri /\n stats auth a:secret";
    let compared = "http-request set-var(txn.a) str(secret)\n \
        http-request auth unless { http_auth_pass,secure_memcmp(txn.a) -m bool }\n http-request return status 200";
    for rules in [GUARD, rules, compared] {
        let ringway = Ringway::start(&config("user a insecure-password secret", rules));
        for password in ["", "secre", "secret\0", "secrets", "secreT", "secret"] {
            let field =
                format!("authorization: Basic {}", BASE64_STANDARD.encode(format!("a:{password}")));
            let head = ringway
                .connect()
                .send(format!("GET / HTTP/1.1\r\nhost: a\r\n{field}\r\n\r\n"))
                .head();
            assert_eq!(&head[9..12], if password == "secret" { "200" } else { "401" }, "{rules}");
        }
    }
}

#[test]
fn each_failed_login_counts_as_an_error_in_a_table() {
    let limit = "stick-table type ip size 1 store http_err_cnt\n http-request track-sc0 src\n \
        http-request return status 429 if { sc0_http_err_cnt ge 2 }";
    for rules in [GUARD, "stats uri /\n stats auth a:secret"] {
        let rules = format!("{limit}\n{rules}");
        let ringway = Ringway::start(&config("user a insecure-password secret", &rules));
        let statuses = ["a:b", "a:c", "a:d"].map(|pair| log_in(&ringway, pair).0);
        assert_eq!(statuses, [401, 401, 429], "{rules}");
    }
}
