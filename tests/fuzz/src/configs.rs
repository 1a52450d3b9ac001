//! Both syntaxes and the rule language. A load gives a configuration or a report, and rules that have
//! loaded run on any request.

use std::io;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ringway_config::{Environment, FileKind, Loaded, Severity};
use ringway_protocols::h1::{self, Limits};
use ringway_rules::{Context, Cursor, NoTraffic, Program, SessionState, Transaction, Workbench};

use crate::{Target, owned};

pub const TOML: Target = Target {
    name: "toml",
    run: |input| _ = compile("fuzz.toml", input),
    seeds: || {
        owned(&[
            include_bytes!("../../../examples/api-gateway.toml"),
            include_bytes!("../../../examples/database.toml"),
            include_bytes!("../../../examples/dns.toml"),
            include_bytes!("../../../examples/kubernetes.toml"),
            include_bytes!("../../../examples/rate-limit.toml"),
        ])
    },
};

pub const CFG: Target = Target {
    name: "cfg",
    run: |input| _ = compile("fuzz.cfg", input),
    seeds: || {
        owned(&[
            include_bytes!("../../../examples/fleet.cfg"),
            include_bytes!("../../../examples/haproxy.cfg"),
            include_bytes!("../../../examples/https.cfg"),
            b".if version_atleast(3) && !defined(A)\nglobal\n setenv A \"${B-x}\\x41\"\n.else\n.endif\n",
        ])
    },
};

/// The input is the rest of an `http-request` line, a NUL, and a request.
pub const RULES: Target = Target {
    name: "rules",
    run: |input| {
        let mut parts = input.splitn(2, |&byte| byte == 0);
        let (rule, request) = (parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
        let text = [b"frontend f\n mode http\n bind :1\n http-request ", rule].concat();
        let (Some(program), mut txn) = (compile("fuzz.cfg", &text), Transaction::default()) else {
            return;
        };
        let Ok(Some(parsed)) = h1::parse_request(request, &mut txn.request.head, Limits::default())
        else {
            return;
        };
        (txn.facts.is_http, txn.request.has_head, txn.request.is_whole) = (true, true, true);
        txn.request.data = request[parsed.consumed..].to_vec();
        let (session, mut bench) =
            (SessionState::new(Some(([192, 0, 2, 1], 9).into())), Workbench::default());
        Context::new(&program, &mut txn, &session, &NoTraffic, &mut bench)
            .run_request(&mut Cursor::default());
        for (name, value) in txn.request.head.fields() {
            assert!(!name.iter().chain(value).any(|byte| b"\r\n\0".contains(byte)));
        }
    },
    seeds: || {
        const REQUEST: &str = "POST /a/b%41?q=1;r=%zz HTTP/1.1\r\nhost: a:80\r\ncookie: s=YQ==; t=2\r\n\
            authorization: Basic YTpi\r\nx: 1.2.3.4, ::1\r\n\r\n{\"a\":[1,\"b\"]}";
        let rules = [
            "set-header y %[req.cook(s),b64dec,hex,field(1,a),concat(<,txn.a,>),bytes(1,2)]",
            "set-header y %{+Q}[url_param(q),add(1),mul(3),div(2),mod(7),utime(%Y),json(utf8)]%ci",
            "set-var(txn.a) req.body,json_query($.a[0]),regsub(1,\\0\\0,g),sha1,base64",
            "replace-path ^/(a)(.*) \\2 if { hdr_ip(x,-1) 10.0.0.0/8 ::1 } || !{ path -m dir -i b }",
            "redirect location %[base,url_dec,word(2,/),url_enc] code 301 unless METH_GET",
            "set-uri %[hdr(x),ipmask(8,64),crc32,be2hex(:,2),ltrim(0)]%[http_auth_user]",
            r"replace-header x '(?!a)([^]\h\x7f-\xff[:alpha:]]\Q.\E\x{32})\056' \1",
            "normalize-uri percent-decode-unreserved strict",
        ];
        rules.map(|rule| format!("{rule}\0{REQUEST}").into()).into()
    },
};

/// A host without files, names or users.
struct Bare;

fn nothing<T>() -> io::Result<T> {
    Err(io::ErrorKind::NotFound.into())
}

impl Environment for Bare {
    fn host(&self, _: &str) -> io::Result<Vec<IpAddr>> {
        nothing()
    }

    fn user(&self, _: &str) -> io::Result<Option<u32>> {
        Ok(None)
    }

    fn group(&self, _: &str) -> io::Result<Option<u32>> {
        Ok(None)
    }

    fn read(&self, _: &Path, _: usize) -> io::Result<Vec<u8>> {
        nothing()
    }

    fn list(&self, _: &Path) -> io::Result<Vec<PathBuf>> {
        nothing()
    }

    fn glob(&self, _: &str) -> io::Result<Vec<PathBuf>> {
        nothing()
    }

    fn kind(&self, _: &Path) -> io::Result<FileKind> {
        nothing()
    }

    fn canonical(&self, _: &Path) -> io::Result<PathBuf> {
        nothing()
    }
}

/// Every report is drawn too.
fn compile(name: &str, text: &[u8]) -> Option<Program> {
    let loaded: Loaded = match ringway_config::load_bytes(name, text, &Bare) {
        Ok(loaded) => loaded,
        Err(report) => {
            assert!(!report.to_string().is_empty());
            return None;
        }
    };
    let (program, problems) = Program::compile(loaded.config.clone().into(), &Bare, None);
    let report = loaded.report(problems);
    let _ = (report.to_string(), loaded.warnings.to_string());
    (report.count(Severity::Error) == 0).then_some(program)
}
