//! `show table`, `set table` and `clear table`.

use super::{config, entry, says, used};
use crate::hashing::get;
use crate::support::Ringway;

#[test]
fn entries_are_set_filtered_and_cleared() {
    let ringway =
        Ringway::start(&config(8, "stick-table type ipv6 size 1m store gpt(2),conn_rate(1h)"));
    for index in 1..=20 {
        assert_eq!(
            ringway.ask(&format!(
                "set table web key 10.0.0.{index} data.gpt[1] {index} data.conn_rate 3"
            )),
            ""
        );
    }
    assert_eq!(ringway.ask("show table"), "# table: web, type: ipv6, size:1048576, used:20");
    assert_eq!(entry(&ringway, "web", "::ffff:10.0.0.4"), "conn_rate(3600000)=3 gpt0=0 gpt1=4");
    let chosen = ringway.ask("show table web data.gpt[1] gt 4 data.gpt[1] le 5");
    let [_, line] = chosen.lines().collect::<Vec<_>>()[..] else { panic!("{chosen}") };
    let pointer = line.split_once(": key=::ffff:10.0.0.5 use=0 exp=0 ").unwrap().0;
    ringway.ask(&format!("set table web ptr {pointer} data.gpt0 9"));
    assert!(ringway.ask(&format!("show table web ptr {pointer}")).ends_with("gpt0=9 gpt1=5"));
    for (choice, left) in
        [(&*format!("ptr {pointer}"), 19), ("key 10.0.0.1", 18), ("data.gpt[1] ge 11", 8), ("", 0)]
    {
        assert_eq!(ringway.ask(&format!("clear table web {choice}")), "");
        assert_eq!(used(&ringway, "web"), left);
    }
    for (command, answer) in [
        ("show table other", "No such table"),
        ("show table web key x", "Invalid key"),
        ("show table web data.gpt[2] eq 1", "Data type not stored in this table"),
        ("set table web key ::1 data.gpt0 -1", "Require a valid integer value to store."),
        ("set table web ptr 0x1ffffffff", "No entry can be found matching ptr."),
        ("clear table web ptr 0xff00000000", "Invalid ptr"),
    ] {
        assert_eq!(ringway.ask(command), answer);
    }
}

#[test]
fn a_clients_key_stays_one_word() {
    let lines = format!(
        "stick-table type string size 9\n http-request track-sc0 path,url_dec{}",
        says("ok")
    );
    let ringway = Ringway::start(&config(1, &lines));
    ringway.connect().send(get("/a%20b=%0a%1b%ff", "")).response();
    assert!(ringway.ask("show table web").contains(r" key=/a\ b\=\n\x1B\xFF use="));
}
