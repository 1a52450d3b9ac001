//! Peers: Ringway with itself, and with HAProxy.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use ringway_config::{Datum, KeyType};
use ringway_protocols::peers::{Column, Control, Definition, Update, Value};
use socket2::SockAddr;

use super::{await_entry, config, entry, fetch, says, used, visit};
use crate::peers::Killed;
use crate::support::{Peer, Pki, Responder, Ringway, eventually};

/// Node `name` of the fleet of `a` and `b`, whose sockets lie in `folder`.
fn node(folder: &Path, name: &str, (section, lines): (&str, &str)) -> String {
    let folder = folder.display();
    let peers = format!("peers fleet\n {section}\n peer a {folder}/a\n peer b {folder}/b");
    config(2, lines)
        .replace("listen web", &format!("global\n localpeer {name}\n{peers}\nlisten web"))
}

fn counting(options: &str) -> String {
    format!(
        "stick-table type string size 100k {options} peers fleet\n http-request track-sc0 path{}",
        says("ok")
    )
}

fn await_peer(ringway: &Ringway, name: &str) {
    eventually("the peer is connected", || {
        ringway.ask("show peers").contains(&format!("id={name}(remote,active)"))
    });
}

#[test]
fn two_nodes_share_changes_and_one_that_restarts_learns_everything() {
    let pki = Pki::new();
    let path = pki.path().display();
    let tls = format!(
        "default-bind ssl crt {path}/a.pem ca-file {path}/ca.pem verify required\n \
         default-server ssl crt {path}/a.pem ca-file {path}/ca.pem verifyhost a.test"
    );
    for section in ["", &tls] {
        let text =
            |name| node(pki.path(), name, (section, &counting("expire 1h store http_req_cnt")));
        let (a, b) = (Ringway::start(&text("a")), Ringway::start(&text("b")));
        visit(&a, 5000);
        await_entry(&b, "web", "/4999", "http_req_cnt=1");
        await_entry(&b, "web", "/0", "http_req_cnt=1");
        fetch(&mut b.connect(), "/0");
        await_entry(&a, "web", "/0", "http_req_cnt=2");
        let connections = |ringway: &Ringway| {
            ringway.ask("show peers").split("new_conn=").nth(2).map(|it| it[..2].to_owned())
        };
        let before = connections(&a);
        a.reload(&(text("a") + "backend more\n"));
        a.ask("set table web key new data.http_req_cnt 9");
        await_entry(&b, "web", "new", "http_req_cnt=9");
        assert_eq!(connections(&a), before);
        // What `b` has learnt from `a` comes back too.
        drop(a);
        let a = Ringway::start(&text("a"));
        eventually("it has every entry", || used(&a, "web") == 5001);
        assert_eq!(entry(&a, "web", "/0"), "http_req_cnt=2");
    }
}

#[test]
fn what_a_starting_node_is_taught_lowers_no_count_of_its_own_but_a_later_change_does() {
    let folder = tempfile::tempdir().unwrap();
    let b = Ringway::start(&node(folder.path(), "b", ("", &counting("store http_req_cnt"))));
    let mut a = Peer::connect(SockAddr::unix(folder.path().join("b")).unwrap());
    let mut asking = Vec::new();
    Control::Resync.write(&mut asking);
    assert_eq!(a.send("HAProxyS 2.1\nb\na 1 1\n").expect("200\n").read(asking.len()), asking);
    (0..2).for_each(|_| _ = fetch(&mut b.connect(), "/own"));
    let table = Definition {
        id: 1,
        name: "web".into(),
        key_type: KeyType::String as u64,
        key_bytes: 32,
        expire_ms: 0,
        columns: vec![Column { bit: Datum::HttpReqCnt as u8, count: 1, period_ms: 0 }],
    };
    let one_for = |key: &str| {
        let (mut out, values) = (Vec::new(), vec![Value::Number(1)]);
        table.write(&mut out);
        table.write_update(
            &Update { id: 1, expires_in_ms: None, key: key.into(), values },
            &mut out,
        );
        out
    };
    let mut lesson = [one_for("/own"), one_for("/other")].concat();
    Control::Finished.write(&mut lesson);
    a.send(lesson);
    await_entry(&b, "web", "/other", "http_req_cnt=1");
    a.send(one_for("/later"));
    await_entry(&b, "web", "/later", "http_req_cnt=1");
    assert_eq!(entry(&b, "web", "/own"), "http_req_cnt=2");
    a.send(one_for("/own"));
    await_entry(&b, "web", "/own", "http_req_cnt=1");
}

#[test]
fn write_to_copies_tags_and_only_recv_only_learns_open_connections() {
    let folder = tempfile::tempdir().unwrap();
    let table = "table t type ip size 9 store gpt0,gpc0,conn_cur";
    let a = Ringway::start(&node(folder.path(), "a", (table, "")));
    for (option, open) in [("", 0), ("recv-only", 3)] {
        let (section, own) = (
            format!("{table} write-to web {option}"),
            "stick-table type ip size 9 store gpt0,gpc0",
        );
        let b = Ringway::start(&node(folder.path(), "b", (&section, own)));
        a.ask("set table fleet/t key 10.0.0.1 data.gpt0 1 data.gpc0 2 data.conn_cur 3");
        await_entry(&b, "fleet/t", "10.0.0.1", &format!("gpt0=1 gpc0=2 conn_cur={open}"));
        assert_eq!(entry(&b, "web", "10.0.0.1"), "gpt0=1 gpc0=0");
    }
}

#[test]
fn strangers_and_broken_messages_are_refused_and_silent_ones_keep_no_peer_out() {
    let folder = tempfile::tempdir().unwrap();
    let b = Ringway::start(&node(folder.path(), "b", ("", &counting(""))));
    let connect = || Peer::connect(SockAddr::unix(folder.path().join("b")).unwrap());
    let _silent: Vec<_> = (0..100).map(|_| connect()).collect();
    for (hello, status) in [
        ("HAProxyS 2.1\nb\nc 1 1\n", "504\n"),
        ("HAProxyS 2.1\nc\na 1 1\n", "503\n"),
        ("HAProxyS 9.0\nb\na 1 1\n", "502\n"),
        (&"x".repeat(1024), "501\n"),
    ] {
        connect().send(hello).expect(status).expect_end();
    }
    let mut peer = connect();
    peer.send("HAProxyS 2.1\nb\na 1 1\n").expect("200\n").send([10, 128, 0xff, 0xff, 0xff, 0x7f]);
    assert!(peer.rest().0.ends_with(&[1, 1]));
    eventually("the error is counted", || b.ask("show peers").contains("proto_err=1"));
}

struct Haproxy<'a>(#[expect(dead_code, reason = "it is held for its drop")] Killed, &'a Path);

impl<'a> Haproxy<'a> {
    fn start(folder: &'a Path, text: &str) -> Self {
        let text = text
            .replace("FOLDER", folder.to_str().unwrap())
            .replace("127.0.0.1:0", &format!("{}/web", folder.display()));
        fs::write(folder.join("haproxy.cfg"), text).unwrap();
        let mut command = Command::new("/usr/sbin/haproxy");
        let child = Killed(
            command.args(["-n", "50", "-f"]).arg(folder.join("haproxy.cfg")).spawn().unwrap(),
        );
        eventually("HAProxy starts", || {
            ["admin", "web"].iter().all(|it| UnixStream::connect(folder.join(it)).is_ok())
        });
        Self(child, folder)
    }

    fn connect(&self, name: &str) -> Peer {
        Peer::connect(SockAddr::unix(self.1.join(name)).unwrap())
    }

    /// The values of an entry, as in [`entry`].
    fn entry(&self, table: &str, key: &str) -> String {
        let answer = self.connect("admin").send(format!("show table {table} key {key}\n")).rest().0;
        let answer = String::from_utf8(answer).unwrap();
        let values = answer.split_once(" exp=").and_then(|(_, rest)| rest.split_once(' '));
        values.map_or("", |(_, values)| values.trim().trim_start_matches("shard=0 ")).into()
    }
}

#[test]
#[ignore = "needs haproxy"]
fn haproxy_and_ringway_learn_each_others_entries_also_after_either_restarts() {
    let (folder, [one, two]) = (tempfile::tempdir().unwrap(), ["one", "two"].map(Responder::new));
    let section = "table v4 type ip size 9 store gpt(2),gpc_rate(2,1h)\n table v6 type ipv6 size 9 store gpc0\n \
                   table int type integer size 9 expire 1h store bytes_in_cnt\n table text type string len 5 size 9 store gpt0\n \
                   table bin type binary len 4 size 9 store gpc0";
    let lines = format!(
        "stick-table type string size 100k expire 1h store http_req_rate(1h) peers fleet\n stick on path\n \
         http-request track-sc0 path\n http-request track-sc1 bin(0102) table fleet/bin\n http-request sc-inc-gpc0(1)\n \
         balance first\n server one {}\n server two {}\n use-server two if {{ query -m found }}",
        one.address, two.address
    );
    let text = |name| node(folder.path(), name, (section, &lines));
    let (ringway, haproxy) =
        (Ringway::start(&text("a")), Haproxy::start(folder.path(), &text("b")));
    await_peer(&ringway, "b");
    let stuck = "server_id=2 http_req_rate(3600000)=1 server_key=two";
    assert_eq!(fetch(&mut ringway.connect(), "/r?").1, "two");
    eventually("HAProxy learns", || haproxy.entry("web", "/r") == stuck);
    assert_eq!(fetch(&mut haproxy.connect("web"), "/h?").1, "two");
    await_entry(&ringway, "web", "/h", stuck);
    await_entry(&ringway, "fleet/bin", "01020000", "gpc0=2");
    let entries = [
        (
            "v4",
            ["10.0.0.1", "10.0.0.0"],
            "",
            "gpt0=0 gpt1=0 gpc0_rate(3600000)=0 gpc1_rate(3600000)=0",
        ),
        ("v6", ["2001:db8::", "::1"], "data.gpc0 70000", "gpc0=70000"),
        ("int", ["256", "7"], "data.bytes_in_cnt 5000000000", "bytes_in_cnt=5000000000"),
        ("text", ["abcde", "a"], "data.gpt0 240", "gpt0=240"),
    ];
    for (table, [ours, theirs], data, _) in entries {
        ringway.ask(&format!("set table fleet/{table} key {ours} {data}"));
        haproxy
            .connect("admin")
            .send(format!("set table fleet/{table} key {theirs} {data}\n"))
            .rest();
    }
    let both_have_all = |ringway: &Ringway, haproxy: &Haproxy| {
        let all = entries.iter().flat_map(|(table, keys, _, values)| {
            keys.map(|key| (format!("fleet/{table}"), key, *values))
        });
        for (table, key, values) in all.chain(["/r", "/h"].map(|key| ("web".into(), key, stuck))) {
            await_entry(ringway, &table, key, values);
            eventually(&format!("HAProxy has {key}"), || haproxy.entry(&table, key) == values);
        }
    };
    both_have_all(&ringway, &haproxy);
    drop(ringway);
    let ringway = Ringway::start(&text("a"));
    both_have_all(&ringway, &haproxy);
    drop(haproxy);
    let haproxy = Haproxy::start(folder.path(), &text("b"));
    both_have_all(&ringway, &haproxy);
    assert_eq!(
        [fetch(&mut ringway.connect(), "/h").1, fetch(&mut haproxy.connect("web"), "/r").1],
        ["two"; 2]
    );
}

#[test]
fn a_process_that_sf_stops_teaches_the_new_one_through_the_local_peer() {
    let pki = Pki::new();
    let path = pki.path().display();
    let tls = format!(
        "default-bind ssl crt {path}/a.pem\n default-server ssl ca-file {path}/ca.pem verifyhost a.test"
    );
    for section in ["", &tls] {
        let text = node(pki.path(), "a", (section, &counting("expire 1h store http_req_cnt")));
        let mut old = Ringway::start(&text);
        visit(&old, 5000);
        let mut command = Command::new(Ringway::BINARY);
        command.args(["-sf", &old.pid().to_string()]);
        let new = Ringway::start_with(command, &text);
        assert!(old.wait().success());
        await_entry(&new, "web", "/4999", "http_req_cnt=1");
        assert_eq!(used(&new, "web"), 5000);
    }
}
