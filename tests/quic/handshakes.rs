//! Certificates, resumption and early data.

use super::{config, proxy, says};
use crate::support::h3::{H3, connected};
use crate::support::{OK, Pki, Ringway, Secure, TLS13};

const CERTIFICATE_REQUIRED: u64 = 0x100 + 116;
const BAD_CERTIFICATE: u64 = 0x100 + 42;

fn resuming(ringway: &Ringway, session: &[u8]) -> H3 {
    let mut client = H3::begin(ringway.quic(), "a.test", |_| ());
    client.quic.set_session(session).unwrap();
    client
}

#[test]
fn the_name_chooses_the_certificate_and_a_commit_replaces_it() {
    let pki = Pki::new();
    pki.write("b.pem", pki.root.issue_rsa("b.test").bundle());
    let rest = format!("crt b.pem strict-sni{}", says("%[ssl_f_s_dn(cn)] %[ssl_f_key_alg]"));
    let ringway = Ringway::start(&config(&pki, "", &rest));
    let verifying = |name| {
        H3::begin(ringway.quic(), name, |config| {
            config
                .load_verify_locations_from_file(pki.path().join("ca.pem").to_str().unwrap())
                .unwrap();
            config.verify_peer(true);
        })
    };
    let mut before = verifying("b.test");
    assert_eq!(before.shake().fetch(0), "b.test rsaEncryption");
    assert_eq!(verifying("a.test").shake().fetch(0), "a.test id-ecPublicKey");
    assert_eq!(verifying("c.test").closing_code() >> 8, 1);
    ringway.await_counter("frontend web", "handshake-errors", 1);

    let name = ringway
        .ask("show ssl cert")
        .lines()
        .find(|line| line.ends_with("b.pem"))
        .unwrap()
        .to_owned();
    ringway.ask(&format!("set ssl cert {name} <<\n{}\n", pki.root.issue("b.test").bundle().trim()));
    assert!(ringway.ask(&format!("commit ssl cert {name}")).contains("Success"));
    assert_eq!(verifying("b.test").shake().fetch(0), "b.test id-ecPublicKey");
    assert_eq!(before.fetch(4), "b.test rsaEncryption");
}

#[test]
fn a_client_is_verified_and_no_ticket_spares_it_that() {
    let pki = Pki::new();
    pki.write("good.pem", pki.root.issue("good").bundle());
    pki.write("bad.pem", crate::support::Holder::root("other").issue("bad").bundle());
    let strict = "\n bind quic4@127.0.0.1:0 ssl crt a.pem ca-file ca.pem verify required";
    let ringway =
        Ringway::start(&config(&pki, "", &format!("{strict}{}", says("%[ssl_c_s_dn(cn)]."))));
    let address = ringway.carried("quic+")[1];
    let holding = |file: &str| {
        let path = pki.path().join(file).to_str().unwrap().to_owned();
        H3::begin(address, "a.test", |config| {
            config.load_cert_chain_from_pem_file(&path).unwrap();
            config.load_priv_key_from_pem_file(&path).unwrap();
        })
    };
    assert_eq!(holding("good.pem").shake().fetch(0), "good.");
    assert_eq!(holding("bad.pem").closing_code(), BAD_CERTIFICATE);
    let mut carrier = H3::begin(address, "a.test", |_| ());
    carrier.quic.set_session(&H3::connect(&ringway).session()).unwrap();
    assert_eq!(carrier.closing_code(), CERTIFICATE_REQUIRED);
}

#[test]
fn a_session_resumes_on_any_core_and_after_a_reload() {
    let pki = Pki::new();
    let text = config(&pki, "nbthread 4", &says("%[ssl_fc_is_resumed]"));
    let ringway = Ringway::start(&text);
    let session = H3::connect(&ringway).session();
    ringway.reload(&text.replace("30s", "31s"));
    for _ in 0..8 {
        let mut client = resuming(&ringway, &session);
        assert!(!client.flush().quic.is_in_early_data());
        assert_eq!(client.shake().fetch(0), "1");
    }
}

#[test]
fn early_data_is_marked_and_cannot_be_replayed() {
    let (ringway, origin) = proxy("", "allow-0rtt\n timeout client-hs 1s");
    let mut client = resuming(&ringway, &H3::connect(&ringway).session());
    assert!(client.flush().quic.is_in_early_data());
    let flight = client.open_control().get(0, "/").sent.clone();
    origin.accept().expect("GET / HTTP/1.1\r\nhost: a\r\nearly-data: 1\r\n\r\n").send(OK);
    client.expect_ok(0);

    let thief = connected(ringway.quic());
    flight.iter().for_each(|datagram| _ = thief.send(datagram).unwrap());
    ringway.await_counter("frontend web", "handshake-errors", 1);
    assert_eq!(ringway.counter("frontend web", "h3-streams"), 1);
}

#[test]
fn a_rule_holds_early_data_until_the_handshake_is_over() {
    let (ringway, origin) = proxy("", "allow-0rtt\n http-request wait-for-handshake");
    let mut client = resuming(&ringway, &H3::connect(&ringway).session());
    client.flush().open_control().get(0, "/");
    ringway.await_counter("frontend web", "h3-streams", 1);
    assert!(!origin.was_reached());
    client.until("the handshake ends", |own| own.quic.is_established());
    origin.accept().expect(crate::support::GET).send(OK);
    client.expect_ok(0);
}

#[test]
fn http3_on_a_tls_bind_adds_the_udp_port_and_announces_it() {
    let pki = Pki::new();
    let ringway = Ringway::start(&format!(
        "[global]\nnbthread = 2\n[frontend.web]\nmode = 'http'\ntimeout.client = '30s'\n\
         bind = [{{ address = '127.0.0.1:0', ssl = true, crt = '{}/a.pem', http3 = true }}, '127.0.0.1:0']\n\
         http-request = ['return']\n",
        pki.path().display()
    ));
    assert_eq!(ringway.quic(), ringway.address());
    let announcement = format!("h3=\":{}\"; ma=86400", ringway.quic().port());
    let head = Secure::connect(ringway.address(), &pki.client(TLS13), "a.test")
        .send(crate::support::GET)
        .head();
    assert!(head.contains(&format!("alt-svc: {announcement}\r\n")), "{head}");
    assert!(H3::connect(&ringway).get(0, "/").next(0).contains(&announcement));
    let plain =
        crate::support::Peer::connect(ringway.addresses()[1]).send(crate::support::GET).head();
    assert!(!plain.contains("alt-svc"), "{plain}");
}

#[test]
fn traces_follow_a_connection_from_its_handshake_to_its_fault() {
    let traces =
        "trace quic sink stderr level state start now\n trace h3 sink stderr level user start now";
    let ringway =
        Ringway::start(&config(&Pki::new(), "", &format!("{}\ntraces\n {traces}", says("ok"))));
    let mut client = H3::connect(&ringway);
    let number =
        |line: String| line.split(' ').find(|word| word.starts_with("conn=")).unwrap().to_owned();
    let first = number(ringway.await_line(|line| line.contains("sni=a.test resumed=false")));
    assert_eq!(client.fetch(0), "ok");
    assert_eq!(number(ringway.await_line(|line| line.contains("received GET"))), first);
    client.data(4, "before its head", true);
    assert_eq!(number(ringway.await_line(|line| line.contains("code 0x105"))), first);
}
