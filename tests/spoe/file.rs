//! The SPOE file.

use std::process::Command;

use tempfile::TempDir;

use super::{Link, SIMPLE, TELL, config, set};
use crate::support::{GET, Origin, Ringway};

#[test]
fn a_mistake_is_named_with_its_line() {
    let with = |more: &str| format!("{SIMPLE}{more}");
    for (file, rules, wanted) in [
        (with(" option pipeline"), "", "did you mean `option pipelining`"),
        (with(" timeout processing soon"), "", "spoe.conf:8:"),
        (with(" max-frame-size 100"), "", "256"),
        (with(" messages chek"), "", "no `spoe-message chek`"),
        (with(" option var-prefix a-b"), "", "only letters, digits"),
        (with(" use-backend web"), "", "needs `mode spop`"),
        (with(" log nowhere"), "", "spoe.conf:8:"),
        (with("spoe-agent other"), "", "already has such a `spoe-agent`"),
        (with("spoe-message m\n event on-lunch"), "", "on-lunch"),
        (with("spoe-message m\n args a=nonsense"), "", "unknown fetch `nonsense`"),
        (with("[scope]"), "", "the filter must name one"),
        (String::new(), "", "has no `spoe-agent`"),
        (with(""), " filter spoe engine e config FILE", "has no scope `[e]`"),
        (with(""), " filter spoe config FILE", "already has an engine of this name"),
        (with(""), " filter spoe config FILE.absent", "cannot read"),
        (with(""), " http-request send-spoe-group waf g", "`groups` lack `g`"),
        (with(""), " use_backend agents", "only `filter spoe` can use it"),
        (with(""), " mode spop", "`mode spop` is for a `backend`"),
    ] {
        let folder = TempDir::new().unwrap();
        let said =
            Ringway::failure(Command::new(Ringway::BINARY), &config(&folder, &file, rules, ""));
        assert!(said.contains(wanted), "{wanted}: {said}");
    }
}

#[test]
fn toml_names_the_same_file_which_may_have_conditions_and_old_keywords() {
    let (agent, folder) = (Origin::new(), TempDir::new().unwrap());
    let file = format!(
        "\u{feff}{SIMPLE} timeout hello 2s # old\n.if 0\n nonsense\n.endif\n messages idle\nspoe-message idle"
    );
    std::fs::write(folder.path().join("a"), file.replace('\n', "\r\n")).unwrap();
    let ringway = Ringway::start(&format!(
        "[listen.web]\nmode = 'http'\nbind = '127.0.0.1:0'\nfilter = ['spoe config {}/a']\nhttp-request = ['{}']\n\
         [backend.agents]\nmode = 'spop'\nserver.a = '{}'\n",
        folder.path().display(),
        TELL.trim_start_matches(" http-request "),
        agent.address()
    ));
    ringway.await_log("never sends `idle`");
    let mut client = ringway.connect();
    client.send(GET);
    Link::greet(&agent, "").answer(&set("score", "1"));
    assert_eq!(client.response().1, "1/");
}
