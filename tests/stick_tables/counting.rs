//! Tracking keys, and limits on their counts.

use std::process::Command;

use super::{admitted, await_entry, config, entry, fetch, says, used, visit};
use crate::support::h2::H2;
use crate::support::{CORES, GET, OK, Origin, Peer, Responder, Ringway, eventually};

#[test]
fn a_limit_of_100_lets_100_through_on_any_number_of_cores() {
    let limits = [
        "http-request track-sc0 src\n http-request track-sc1 int(1)\n http-request track-sc2 int(2)\n \
         http-request deny if { sc0_http_req_cnt gt 100 }",
        "tcp-request connection track-sc1 src\n http-request deny if { sc_http_req_rate(1) gt 100 }",
        "http-request track-sc0 src\n http-request deny if { src,table_http_req_rate(web) gt 100 }",
        "http-request track-sc0 src\n http-request sc-inc-gpc0(0)\n http-request deny if { sc0_get_gpc0 gt 100 }",
        "tcp-request session track-sc0 src\n http-request deny unless { sc0_inc_gpc0 le 100 }",
        "http-request deny if { int(7),table_inc_gpc0 gt 0 } { src_inc_gpc0 gt 100 }",
        "http-request set-var(txn.n) src_updt_conn_cnt\n http-request deny if { var(txn.n) -m int gt 100 }",
    ];
    let table = "stick-table type ip size 100k store gpc0,conn_cnt,http_req_cnt,http_req_rate(1h)";
    for (cores, limit) in CORES.into_iter().flat_map(|cores| limits.map(|limit| (cores, limit))) {
        let ringway = Ringway::start(&config(cores, &format!("{table}\n {limit}{}", says("ok"))));
        assert_eq!(admitted(&ringway, 16, 20), 100, "{cores} cores: {limit}");
        if limit.contains("int(7)") {
            assert!(entry(&ringway, "web", "0.0.0.7").starts_with("gpc0=320 "));
        }
        eventually("all is let go", || {
            !ringway.ask("show table web").replace("use=0", "").contains("use=")
        });
    }
}

#[test]
fn streams_of_one_http2_connection_each_see_their_own_count() {
    let lines = "stick-table type ip size 10 store http_req_cnt\n tcp-request session track-sc0 src\n \
                 http-request deny if { sc0_http_req_cnt gt 3 }\n server a";
    let origin = Responder::new("ok");
    for cores in CORES {
        let ringway = Ringway::start(&config(cores, &format!("{lines} {}", origin.address)));
        let mut client = H2::connect(&ringway);
        for stream in [1, 3, 5] {
            client.get(stream, "/").expect_ok(stream);
        }
        assert_eq!(fetch(&mut ringway.connect(), "/").0, 403);
    }
}

#[test]
fn open_connections_are_limited_and_their_entry_outlasts_its_time() {
    let lines = "stick-table type ip size 10 expire 1ms store conn_cur,conn_cnt,sess_cnt\n \
                 tcp-request connection track-sc0 src\n tcp-request connection reject if { sc0_conn_cur gt 2 }";
    for cores in CORES {
        let format =
            says("%[sc0_conn_cur] %[sc0_trackers] %[sc0_sess_cnt] %[sc0_key] %[sc1_tracked]");
        let ringway = Ringway::start(&config(cores, &format!("{lines}{format}")));
        let (mut first, mut second) = (ringway.connect(), None::<Peer>);
        assert_eq!(first.get(), "1 1 1 127.0.0.1 0");
        assert_eq!(second.insert(ringway.connect()).get(), "2 2 2 127.0.0.1 0");
        ringway.connect().expect_gone();
        await_entry(&ringway, "web", "127.0.0.1", "conn_cnt=3 conn_cur=2 sess_cnt=2");
        assert_eq!(
            ringway.ask("clear table web key 127.0.0.1"),
            "Entry currently in use, cannot remove"
        );
        drop((first, second));
        eventually("the entry expires", || used(&ringway, "web") == 0);
    }
}

#[test]
fn errors_failures_and_bytes_are_counted() {
    let origin = Origin::new();
    let lines = format!(
        "stick-table type ip size 10 store http_req_cnt,http_err_cnt,http_fail_cnt,bytes_in_cnt\n \
         tcp-request connection track-sc0 src\n http-request deny if {{ path /no }}\n retries 0\n \
         http-after-response set-header n %[sc0_http_err_cnt]/%[sc0_http_fail_cnt]\n server a {}\n\
         global\n http-err-codes -404\n http-fail-codes +501",
        origin.address()
    );
    let ringway = Ringway::start(&config(2, &lines));
    let mut client = ringway.connect();
    client.send(GET);
    let mut server = origin.accept();
    for (status, counts) in [(403, "1/0"), (404, "1/0"), (501, "1/1"), (505, "1/1")] {
        server.expect(GET).send(format!("HTTP/1.1 {status} X\r\ncontent-length: 0\r\n\r\n"));
        assert!(client.head().contains(&format!("\r\nn: {counts}\r\n")), "{status}");
        client.send(GET);
    }
    server.expect(GET).send("nonsense\r\n\r\n");
    client.expect_refusal(502);
    assert_eq!(fetch(&mut ringway.connect(), "/no").0, 403);
    let bytes = 6 * GET.len() + 2;
    let counts = format!("http_req_cnt=6 http_err_cnt=2 bytes_in_cnt={bytes} http_fail_cnt=2");
    await_entry(&ringway, "web", "127.0.0.1", &counts);
    ringway.connect().send("GET\0 /\r\n\r\n").expect_refusal(400);
    eventually("a bad request counts", || {
        entry(&ringway, "web", "127.0.0.1").contains("req_cnt=7 http_err_cnt=3")
    });
}

#[test]
fn arrays_tags_and_other_tables_are_read_and_written() {
    let lines = "stick-table type string len 4 size 10 expire 1h store gpt(2),gpc(3),gpc_rate(3,1h)\n \
                 http-request track-sc0 path\n http-request sc-set-gpt(1,0) url_param(n)\n \
                 http-request sc-add-gpc(2,0) 5\n http-request sc-inc-gpc1(0)\n http-request sc-inc-gpc(9,0)";
    let format = says(
        "%[sc_key(0)] %[sc_get_gpt(1,0)] %[sc_get_gpc(2,0)] %[sc_gpc_rate(2,0)] %[sc0_clr_gpc1] [%[sc0_conn_cur]] \
         %[sc0_tracked(other)] %[sc0_get_gpc0(other)] %[str(x),in_table] %[str(x),table_expire(web,-1)] %[table_avl]",
    );
    let other = "backend other\n stick-table type string size 5 store gpc0";
    for cores in CORES {
        let ringway = Ringway::start(&config(cores, &format!("{lines}{format}{other}")));
        assert_eq!(fetch(&mut ringway.connect(), "/abcdef?n=7").1, "/abc 7 5 5 1 [] 0 0 0 -1 9");
        ringway.ask("set table other key /abc data.gpc0 4");
        assert_eq!(fetch(&mut ringway.connect(), "/abcxyz").1, "/abc 7 10 10 1 [] 1 4 0 -1 9");
    }
}

#[test]
fn each_datum_is_read_by_its_own_fetches_and_converter() {
    let kinds =
        ["bytes_in", "bytes_out", "conn", "sess", "http_req", "http_err", "http_fail", "glitch"];
    let data = kinds.iter().flat_map(|kind| [format!("{kind}_cnt"), format!("{kind}_rate")]);
    let own = ["conn_cur", "gpt0", "gpc0", "gpc1", "gpc0_rate", "gpc1_rate"].map(String::from);
    let (mut stored, mut values, mut format, mut expected) =
        <(String, String, String, String)>::default();
    for (value, datum) in (10..).zip(data.chain(own)) {
        let name =
            datum.replace("bytes_in_cnt", "kbytes_in").replace("bytes_out_cnt", "kbytes_out");
        let get = if name.len() == 4 { "get_" } else { "" };
        stored += &format!(" store {datum}{}", if datum.ends_with("rate") { "(1h)" } else { "" });
        values += &format!(" data.{datum} {}", if name == datum { value } else { value << 10 });
        format += &format!("%[src,table_{name}] %[src_{get}{name}] %[sc1_{get}{name}(web)] ");
        expected += &format!("{value} ").repeat(3);
    }
    let rest = "%[src,table_server_id] %[src,table_trackers(own)] %[src,table_expire,div(1800000)] \
                %[src,table_idle,div(60000)] %[src,table_inc_gpc1] %[src_clr_gpc0] %[table_cnt]";
    let ringway = Ringway::start(&config(
        2,
        &format!(
            "stick-table type ip size 9 expire 59m{stored} store server_id\n http-request track-sc1 src table own{}\
         backend own\n stick-table type ipv6 size 9",
            says(&(format + rest))
        ),
    ));
    assert_eq!(ringway.ask(&format!("set table web key 127.0.0.1{values} data.server_id 4")), "");
    assert_eq!(ringway.connect().get(), expected + "4 1 1 0 30 28 1");
}

#[test]
fn a_key_that_has_yet_to_arrive_is_waited_for() {
    let origin = Origin::new();
    let lines = format!(
        "mode tcp\n stick-table type binary len 3 size 10 store bytes_out_cnt\n tcp-request inspect-delay 30s\n \
         tcp-request content track-sc0 req.payload(0,2)\n server a {}",
        origin.address()
    );
    let ringway = Ringway::start(&config(2, &lines));
    let mut client = ringway.connect();
    client.send("a");
    ringway.await_counter("frontend web", "active", 1);
    client.send("b").half_close();
    origin.accept().expect("ab").send(OK);
    client.expect(OK).expect_end();
    await_entry(&ringway, "web", "616200", &format!("bytes_out_cnt={}", OK.len()));
}

#[test]
fn a_flood_of_keys_evicts_the_oldest_or_is_refused() {
    let origin = Responder::new("ok");
    for (cores, purge) in [(1, ""), (8, ""), (2, "nopurge")] {
        let lines = format!(
            "stick-table type string size 3000 {purge}\n http-request use-service prometheus-exporter if {{ path /metrics }}\n \
             http-request track-sc0 path\n http-request return status 200\n server a {}",
            origin.address
        );
        let ringway = Ringway::start(&config(cores, &lines));
        visit(&ringway, 8000);
        assert_eq!(used(&ringway, "web"), 3000);
        let has = |key| ringway.ask(&format!("show table web key {key}")).contains("key=");
        assert_eq!((has("/0"), has("/7999")), (!purge.is_empty(), purge.is_empty()));
        let metrics =
            ringway.connect().send("GET /metrics?scope=sticktable HTTP/1.0\r\n\r\n").rest().0;
        let name = if purge.is_empty() { "evictions" } else { "refusals" };
        let line =
            format!("ringway_sticktable_{name}_total{{name=\"web\",type=\"string\"}} 5000\n");
        assert!(String::from_utf8(metrics).unwrap().contains(&line));
    }
}

#[test]
fn mistakes_are_named() {
    let table = "stick-table type ip size 1";
    for (lines, complaint) in [
        ("stick-table size 1".into(), "needs a `type`"),
        ("stick-table type string len 2147483647 size 1".into(), "4096"),
        (format!("{table} store conn_rate"), "the form is `conn_rate(PERIOD)`"),
        (format!("{table} store gpc0,gpc(2)"), "cannot be stored beside"),
        (format!("{table} peers nobody"), "no peers section named `nobody`"),
        (format!("{table} aggregate redis://a"), "needs `expire`"),
        (format!("{table}\n http-request track-sc3 src"), "there is no tracker 3"),
        (format!("{table}\n stick on src table wbe"), "did you mean `web`"),
        (format!("{table}\n filter bwlim-in a limit 1m key src"), "must store `bytes_in_rate`"),
        ("http-request track-sc0 src".into(), "its section has none"),
        ("filter trace".into(), "`trace` is not supported"),
        ("peers p\n server elsewhere".into(), "needs an address"),
    ] {
        let log = Ringway::failure(Command::new(Ringway::BINARY), &config(1, &lines));
        assert!(log.contains(complaint), "{log}");
    }
}
