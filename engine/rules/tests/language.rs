//! The rule language from outside: configurations are compiled, and requests run through them.

use std::sync::Arc;

use ringway_protocols::h1::{self, Limits};
use ringway_rules::{
    Context, Cursor, NoTraffic, Program, SessionState, Transaction, Verdict, Workbench,
};

/// The program for these lines of a frontend, or the first error in them.
fn compile(lines: &str) -> Result<Program, String> {
    let text = format!("frontend f\n mode http\n bind :80\n{lines}\n");
    let loaded = ringway_config::load_bytes("t.cfg", text.as_bytes(), &ringway_config::System)
        .map_err(|_| "not loaded")?;
    let (program, problems) =
        Program::compile(Arc::new(loaded.config), &ringway_config::System, None);
    problems.errors.first().map_or(Ok(program), |problem| Err(problem.invalid.message.clone()))
}

fn run(program: &Program, request: &[u8]) -> (Verdict, Transaction) {
    let (mut txn, mut bench) = (Transaction::default(), Workbench::default());
    h1::parse_request(request, &mut txn.request.head, Limits::default()).unwrap().unwrap();
    (txn.request.has_head, txn.request.is_whole, txn.facts.is_http) = (true, true, true);
    let session = SessionState::new("10.1.2.3:4000".parse().ok());
    let verdict = Context::new(program, &mut txn, &session, &NoTraffic, &mut bench)
        .run_request(&mut Cursor::default());
    (verdict, txn)
}

const REQUEST: &[u8] = b"GET /Shop/item.css?id=7&Lang=en HTTP/1.1\r\nhost: www.Shop.test:8080\r\n\
                         x-list: 1, 20\r\nx-list: 300\r\ncookie: a=b; sid=x=y\r\n\r\n";

#[test]
fn each_match_method_and_flag_holds_only_where_it_should() {
    for (condition, expected) in [
        ("{ path /Shop/item.css }", true),
        ("{ path /shop/item.css }", false),
        ("{ path -i /shop/ITEM.css }", true),
        ("{ path_beg /x /Shop/ }", true),
        ("{ path, upper -m sub SHOP } { path, -m sub Shop }", true),
        ("{ path_end .js }", false),
        ("{ path_sub -i OP/IT }", true),
        ("{ path_dir /Shop/ }", true),
        ("{ path_dir Sho }", false),
        ("{ hdr_dom(host) -i shop.test }", true),
        ("{ hdr_dom(host) hop.test }", false),
        ("{ path_reg \\.(css|js)$ }", true),
        ("{ path_len 14 }", true),
        ("{ path -m bin 2f }", false),
        ("{ req.hdr(x-list) 20 }", true),
        ("{ req.hdr(x-list,-1) 20 }", false),
        ("{ req.fhdr(x-list,1) '1, 20' }", true),
        ("{ req.hdr_val(x-list) gt 299 }", true),
        ("{ req.hdr_val(x-list) 2:19 301: }", false),
        ("{ req.hdr_cnt(x-list) eq 3 }", true),
        ("{ req.cook(sid) x=y }", true),
        ("{ req.cook(si) -m found }", false),
        ("{ urlp(lang,,i) en } { urlp_val(id) le 7 }", true),
        ("{ src 10.1.0.0/255.255.0.0 }", true),
        ("{ src 10.1.2.4 10.1.3.0/24 ::1 }", false),
        ("{ src ::ffff:10.1.2.0/120 }", true),
        ("{ str(-x) -- -x }", true),
        ("METH_POST || METH_GET !LOCALHOST", true),
        ("METH_GET ! HTTP_1.1 or FALSE", false),
        ("!{ req.hdr(none) -m found } !!TRUE", true),
    ] {
        for (word, denies) in [("if", expected), ("unless", !expected)] {
            let program = compile(&format!("http-request deny {word} {condition}")).unwrap();
            assert_eq!(run(&program, REQUEST).0 != Verdict::Next, denies, "{word} {condition}");
        }
    }
}

fn file(text: &str) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file
}

#[test]
fn maps_take_the_first_entry_or_the_longest_prefix() {
    for (entries, lookup, expected) in [
        ("/S short\n/Shop/ long\n", "path,map_beg", "long"),
        ("css first\nShop second\n", "path,map_sub", "first"),
        ("s first\n.css second\n", "path,map_end_key", "s"),
        ("10.0.0.0/8 wide\n10.1.0.0/16 two words\n", "src,map_ip", "two words"),
        ("1:10 low\n7 seven\n", "urlp(id),map_int", "low"),
        ("^/(\\w+)/(\\w+) \\2-\\1\n", "path,map_regm", "item-Shop"),
        ("k 1\nk 2\n", "str(k),map_str_int", "1"),
        ("k v\n", "path,map", ""),
    ] {
        let file = file(entries);
        let program =
            compile(&format!("http-request set-header v %[{lookup}({})]", file.path().display()))
                .unwrap();
        assert_eq!(
            run(&program, REQUEST).1.request.head.get("v"),
            Some(expected.as_bytes()),
            "{lookup}"
        );
    }
}

#[test]
fn a_bad_line_in_a_file_is_named() {
    let list = file("# networks\n10.0.0.1\n10.0.0.256\n");
    let error = compile(&format!("acl a src -f {}", list.path().display())).err().unwrap();
    assert!(error.ends_with(":3: `10.0.0.256` is not an IP address or network"), "{error}");
}

#[test]
fn random_rules_compile_or_fail_and_never_panic() {
    let words: Vec<_> = "set-header set-path replace-value set-var(txn.a) capture redirect return deny x len 5 location \
         status 200 string lf-string content-type if unless ! { } || path path_beg hdr(x-list,2) src -m -i -- reg int gt \
         %[ ] %[path] %{+Q}r %(a:sint)ci % , ( ) ) \\1 (.*) [ var(txn.a) req.payload_lv(0,1,-9) TRUE base32+src ''"
        .split_whitespace()
        .collect();
    let (mut random, mut compiled) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..4000 {
        let mut line = format!("http-request {}", words[random.usize(..8)]);
        for _ in 0..random.usize(..6) {
            line += [" ", " ", " ", ""][random.usize(..4)];
            line += words[random.usize(8..words.len())];
        }
        if let Ok(program) = compile(&line) {
            compiled += 1;
            run(&program, REQUEST);
        }
    }
    assert!(compiled > 100, "only {compiled} rules were valid");
}

#[test]
fn the_reference_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/rules-reference.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(path, ringway_rules::reference()).unwrap();
    }
    let current = std::fs::read_to_string(path).unwrap() == ringway_rules::reference();
    assert!(current, "run `UPDATE_DOCS=1 cargo test -p ringway-rules`");
}
