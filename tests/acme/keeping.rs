//! Renewals, and what outlasts reloads, upgrades and failures.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use super::pebble::Pebble;
use super::{EXPORTER, SITE, assert_at_rest, await_issue, metric, mode, renew, status};
use crate::support::{Ringway, Secure, TLS13, eventually, fetch};

/// Puts a certificate of the test's own in `site.pem`. It has `left` of its 1200 seconds to go.
fn write_old(pebble: &Pebble, left: u64) {
    let end = rcgen::date_time_ymd(1970, 1, 1)
        + SystemTime::UNIX_EPOCH.elapsed().unwrap()
        + Duration::from_secs(left);
    let old = pebble.pki.root.issue_with("a.test", |params| {
        (params.not_before, params.not_after) = (end - Duration::from_secs(1200), end);
    });
    pebble.pki.write("site.pem", old.bundle());
}

const ONE_NAME: &str = "ssl-f-use crt site.pem acme ca domains a.test";

#[test]
#[ignore = "needs pebble"]
fn renewals_under_load_drop_no_connection() {
    let pebble = Pebble::start();
    let ringway = pebble.issue(&(pebble.config("challenge tls-alpn-01", SITE) + EXPORTER));
    let (first, client, is_done) =
        (pebble.await_serial("a.test", ""), pebble.client(), AtomicBool::new(false));
    let connect = || Secure::connect(pebble.tls, &client, "a.test");
    let mut kept = connect();
    assert_eq!(kept.get(), first);
    std::thread::scope(|scope| {
        let load = scope.spawn(|| {
            let start = std::time::Instant::now();
            while !is_done.load(Relaxed) && start.elapsed() < 3 * crate::support::DEADLINE {
                assert_eq!(kept.get(), first);
                let answer = connect().get();
                assert!(answer.starts_with("serial "), "{answer}");
            }
        });
        (0..3).fold(first.clone(), |old, _| {
            renew(&ringway);
            await_issue(&ringway);
            pebble.await_serial("a.test", &old)
        });
        is_done.store(true, Relaxed);
        load.join().unwrap();
    });
    assert_eq!(pebble.orders(), 4);
    assert!(metric(&ringway, "ringway_acme_bad_nonces_total") > 0);
}

#[test]
#[ignore = "needs pebble"]
fn the_scheduler_renews_when_a_twelfth_of_the_life_is_left() {
    let pebble = Pebble::start();
    write_old(&pebble, 160);
    let config = pebble.config("", ONE_NAME);
    let ringway = Ringway::start(&config);
    let row = status(&ringway);
    let [end, due] = [3, 5].map(|at| row[at].parse::<jiff::Timestamp>().unwrap().as_second());
    assert_eq!((&*row[2], end - due, pebble.orders()), ("Scheduled", 100, 0));
    write_old(&pebble, 102);
    ringway.reload(&config);
    await_issue(&ringway);
    pebble.await_serial("a.test", "");
    assert_at_rest(&ringway);
}

#[test]
#[ignore = "needs pebble"]
fn without_the_scheduler_only_the_command_orders() {
    let pebble = Pebble::start();
    let ringway = Ringway::start(&(pebble.config("", SITE) + "global\n acme.scheduler off\n"));
    assert_eq!(status(&ringway)[1..], ["ca", "Stopped", "-", "-", "-", "-"]);
    assert!(ringway.ask("acme renew other.pem").starts_with("No certificate"));
    renew(&ringway);
    await_issue(&ringway);
    assert_eq!((&*status(&ringway)[2], pebble.orders()), ("Stopped", 1));
}

#[test]
#[ignore = "needs pebble"]
fn the_old_certificate_is_served_while_its_renewal_fails_and_backs_off() {
    let pebble = Pebble::start();
    write_old(&pebble, 90);
    let before = fs::read(pebble.pki.path().join("site.pem")).unwrap();
    let config =
        pebble.config("", ONE_NAME) + " mode tcp\n tcp-request connection reject\n" + EXPORTER;
    let ringway = Ringway::start(&config);
    ringway.await_log("http-01 failed for a.test: connection: ");
    ringway.reload(&config);
    let row = status(&ringway);
    assert!(row[2] == "Scheduled" && ("0d 0h01m30s".."0d 0h02m13s").contains(&&*row[6]), "{row:?}");
    assert!(
        ringway
            .ask(&format!("acme status {}", row[0]))
            .contains("error (failure 1 in a row): http-01")
    );
    assert_eq!(metric(&ringway, "ringway_acme_consecutive_failures"), 1);
    assert!(fetch(pebble.tls, &pebble.pki.client(TLS13)).starts_with("serial "));
    assert_eq!(fs::read(pebble.pki.path().join("site.pem")).unwrap(), before);
}

#[test]
#[ignore = "needs pebble"]
fn a_worker_in_a_chroot_keeps_its_files_over_a_reload_and_an_upgrade() {
    let pebble = Pebble::start();
    let jail = if rustix::process::geteuid().is_root() {
        "chroot auto\n uid 65534"
    } else {
        "master-worker"
    };
    let config = pebble.config("", ONE_NAME) + &format!("global\n {jail}\n");
    let ringway = pebble.issue(&config);
    let serial = pebble.await_serial("a.test", "");
    assert_eq!(
        ["site.pem", "ca.account.key"].map(|name| mode(pebble.pki.path().join(name))),
        [0o600; 2]
    );
    let (worker, account) =
        (ringway.worker(), fs::read(pebble.pki.path().join("ca.account.key")).unwrap());
    ringway.reload(&config);
    assert_at_rest(&ringway);
    assert!(ringway.ask("reload upgrade").starts_with("Success=1"));
    eventually("the new worker answers", || ringway.worker() != worker);
    ringway.await_log("has exited");
    assert_at_rest(&ringway);
    assert_eq!((pebble.await_serial("a.test", ""), pebble.orders()), (serial, 1));

    ringway.reload(&config.replace("site.pem", "new/site.pem"));
    await_issue(&ringway);
    assert_eq!(mode(pebble.pki.path().join("new/site.pem")), 0o600);
    assert_eq!(fs::read(pebble.pki.path().join("ca.account.key")).unwrap(), account);
}

#[test]
#[ignore = "needs pebble"]
fn a_new_name_is_ordered_at_the_reload_and_a_key_file_can_be_reused() {
    let pebble = Pebble::start();
    let config = |names| {
        let store = format!("crt-store\n load crt site.crt key site.key acme ca domains {names}\n");
        pebble.config("reuse-key on\n curves P-256", "ssl-f-use crt site.crt") + &store
    };
    let ringway = pebble.issue(&config("a.test"));
    let read = |name| fs::read_to_string(pebble.pki.path().join(name)).unwrap();
    let key = read("site.key");
    assert!(!read("site.crt").contains("KEY") && mode(pebble.pki.path().join("site.key")) == 0o600);
    ringway.reload(&config("a.test,b.test"));
    await_issue(&ringway);
    pebble.await_serial("b.test", "");
    assert_eq!(read("site.key"), key);
}

#[test]
#[ignore = "needs pebble"]
fn a_certificate_that_cannot_be_saved_is_served_and_saved_later() {
    let pebble = Pebble::start();
    let config = pebble.config("", &SITE.replace("site.pem", "in/site.pem"))
        + "global\n acme.scheduler off\n"
        + EXPORTER;
    let ringway = Ringway::start(&config);
    pebble.pki.write("in", "a file where the folder should be");
    renew(&ringway);
    await_issue(&ringway);
    assert!(
        ringway.log().contains("cannot write ")
            && metric(&ringway, "ringway_acme_failed_saves") > 0
    );
    let serial = pebble.await_serial("a.test", "");
    fs::remove_file(pebble.pki.path().join("in")).unwrap();
    ringway.reload(&config);
    eventually("it is saved", || pebble.pki.path().join("in/site.pem").exists());
    assert_eq!((pebble.await_serial("a.test", ""), pebble.orders()), (serial, 1));
}

#[test]
#[ignore = "needs pebble"]
fn a_reload_orders_what_has_no_file_and_serves_the_old_certificate_meanwhile() {
    let pebble = Pebble::start();
    let config = |file: &str| pebble.config("", &SITE.replace("site.pem", file));
    let ringway = pebble.issue(&config("site.pem"));
    let first = pebble.await_serial("a.test", "");
    // Its own file, which no longer exists; and then another.
    fs::remove_file(pebble.pki.path().join("site.pem")).unwrap();
    ringway.reload(&config("site.pem"));
    await_issue(&ringway);
    let second = pebble.await_serial("a.test", &first);
    ringway.reload(&(config("moved.pem") + "\nglobal\n acme.scheduler off\n"));
    assert_eq!(pebble.await_serial("a.test", ""), second);
    ringway.reload(&config("moved.pem"));
    await_issue(&ringway);
    pebble.await_serial("a.test", &second);
    assert_eq!(pebble.orders(), 3);
}
