//! The work of refusing a secret does not tell how much of it was right.
//!
//! Valgrind counts the instructions of a condition under `ringway explain`. Unlike a time, that is exact.

use std::fs;
use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::support::Ringway;

const SECRET: &str = "0123456789abcdefghijklmnopqrstuvwxyz0123456789abcdefghijklmnopqrstuvwxyz";
/// A token for the key `key`, in two parts.
const SIGNED: &str = "eyJhbGciOiJIUzI1NiJ9.e30";
const SIGNATURE: &str = "FOOB1UqKAhjxqs3lV7BidJ12zFAsIGq1erQfNyaFf80";
const CALLGRIND: &str = "--tool=callgrind --callgrind-out-file=counts --compress-strings=no \
    --compress-pos=no --toggle-collect=*::Condition::holds";
/// The C library compares 32 bytes at once, which would hide a plain `==` of a signature.
const BYTEWISE: &str = "
    int memcmp(const unsigned char *a, const unsigned char *b, unsigned long len) {
        for (; len; a++, b++, len--) if (*a != *b) return *a - *b;
        return 0;
    }
    int bcmp(const void *a, const void *b, unsigned long len) { return memcmp(a, b, len); }";

/// The instructions that `condition` takes for `right` with an early byte wrong, and with a late one.
/// `field` makes a header of each.
fn costs(condition: &str, right: &str, field: fn(&str) -> String) -> [u64; 2] {
    let folder = tempfile::tempdir().unwrap();
    let config = format!(
        "userlist staff\n user a insecure-password {SECRET}\nfrontend web\n mode http\n bind :80\n \
         http-request set-var(txn.secret) str({SECRET})\n http-request deny unless {{ {condition} }}\n"
    );
    fs::write(folder.path().join("h.cfg"), config).unwrap();
    fs::write(folder.path().join("bytewise.c"), BYTEWISE).unwrap();
    let flags = ["-shared", "-fPIC", "-fno-builtin", "-o", "bytewise.so", "bytewise.c"];
    assert!(Command::new("cc").current_dir(&folder).args(flags).status().unwrap().success());
    let explain = |command: &mut Command, guess: &str| {
        command.current_dir(&folder).args(["explain", "-f", "h.cfg", "GET", "http://a/", "-H"]);
        let output = command.arg(field(guess)).output().unwrap();
        let said = String::from_utf8_lossy(&output.stdout);
        assert!(output.status.success(), "{output:?}");
        assert_eq!(said.contains("answered: 403"), guess != right, "{said}");
    };
    explain(&mut Command::new(Ringway::BINARY), right);
    [0, right.len() - 2].map(|at| {
        let guess = format!("{}Q{}", &right[..at], &right[at + 1..]);
        let mut valgrind = Command::new("valgrind");
        valgrind.env("LD_PRELOAD", folder.path().join("bytewise.so")).args(CALLGRIND.split(' '));
        explain(valgrind.arg(Ringway::BINARY), &guess);
        instructions(&fs::read_to_string(folder.path().join("counts")).unwrap())
    })
}

/// Those outside the C library, whose allocator's work differs from run to run.
fn instructions(counts: &str) -> u64 {
    let (mut lines, mut is_counted, mut total) = (counts.lines(), true, 0);
    while let Some(line) = lines.next() {
        if let Some(object) = line.strip_prefix("ob=") {
            is_counted = !object.contains("libc.so");
        } else if line.starts_with("calls=") {
            // The next line repeats the cost of the function that was called.
            lines.next();
        } else if is_counted && line.starts_with(|first: char| first.is_ascii_digit()) {
            total += line.split_once(' ').unwrap().1.parse::<u64>().unwrap();
        }
    }
    assert!(total > 0);
    total
}

#[test]
#[ignore = "needs valgrind"]
fn a_plain_comparison_gives_the_right_part_away_and_secure_memcmp_does_not() {
    let field = |guess: &str| format!("guess: {guess}");
    let [early, late] = costs("req.hdr(guess),strcmp(txn.secret) eq 0", SECRET, field);
    assert!(early < late);
    let [early, late] = costs("req.hdr(guess),secure_memcmp(txn.secret) -m bool", SECRET, field);
    assert_eq!(early, late);
}

#[test]
#[ignore = "needs valgrind"]
fn a_password_is_compared_in_constant_time() {
    let field = |guess: &str| {
        format!("authorization: Basic {}", BASE64_STANDARD.encode(format!("a:{guess}")))
    };
    let [early, late] = costs("http_auth(staff)", SECRET, field);
    assert_eq!(early, late);
}

#[test]
#[ignore = "needs valgrind"]
fn a_signature_is_compared_in_constant_time() {
    let field = |guess: &str| format!("authorization: Bearer {SIGNED}.{guess}");
    let [early, late] = costs("http_auth_bearer,jwt_verify(HS256,key) eq 1", SIGNATURE, field);
    assert_eq!(early, late);
}
