//! `stick` lines.

use super::{config, entry, fetch};
use crate::hashing::get;
use crate::support::{CORES, Origin, Responder, Ringway};

fn servers(names: &[(&Responder, &str)]) -> String {
    names
        .iter()
        .map(|(origin, name)| {
            format!("\n server {}", name.replacen('@', &origin.address.to_string(), 1))
        })
        .collect()
}

#[test]
fn a_key_keeps_its_server_until_that_is_gone() {
    let [a, b, c] = ["a", "b", "c"].map(Responder::new);
    for cores in CORES {
        let start = "balance roundrobin\n stick-table type string size 100k\n stick on path";
        let all = servers(&[(&a, "a @"), (&b, "b @"), (&c, "c @ non-stick")]);
        let ringway = Ringway::start(&config(cores, &format!("{start}{all}")));
        let ask = |path| fetch(&mut ringway.connect(), path).1;
        assert_eq!(["/1", "/2", "/3"].map(ask), ["a", "b", "c"]);
        (0..8).for_each(|_| assert_eq!(["/2", "/1"].map(ask), ["b", "a"]));
        assert_eq!(
            ["/2", "/3"].map(|key| entry(&ringway, "web", key)),
            ["server_id=2 server_key=b", ""]
        );
        // Its name counts for more than its place.
        ringway.reload(&config(cores, &format!("{start}{}", servers(&[(&b, "b @"), (&a, "a @")]))));
        assert_eq!(["/2", "/1"].map(ask), ["b", "a"]);
        ringway.ask("disable server web/b");
        assert_eq!(ask("/2"), "a");
        ringway.ask("enable server web/b");
        (0..4).for_each(|_| assert_eq!(ask("/2"), "a"));
    }
}

#[test]
fn a_key_of_the_response_is_matched_in_toml_too() {
    let (first, second) = (Origin::new(), Responder::new("b"));
    let ringway = Ringway::start(&format!(
        "[global]\nnbthread = 8\nstats-socket = {{ address = 'FOLDER/admin', level = 'admin' }}\n\
         [peers.own]\ntable.ids = 'type integer size 10 srvkey addr'\n\
         [listen.web]\nmode = 'http'\nbind = '127.0.0.1:0'\nbalance = 'roundrobin'\n\
         stick = ['match req.hdr(id) table own/ids', 'store-response res.hdr(id) table own/ids']\n\
         server.a = '{}'\nserver.b = '{}'\n",
        first.address(),
        second.address
    ));
    let mut client = ringway.connect();
    client.send(get("/", ""));
    let mut server = first.accept();
    for _ in 0..3 {
        server.head();
        server.send("HTTP/1.1 200 OK\r\nid: 42\r\ncontent-length: 1\r\n\r\na");
        assert_eq!(client.response().1, "a");
        client.send(get("/", "id: 42\r\n"));
    }
    assert_eq!(
        entry(&ringway, "own/ids", "42"),
        format!("server_id=1 server_key={}", first.address())
    );
}
