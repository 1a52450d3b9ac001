//! Ringway against OpenSSL, and against the certificates that its command line makes.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use super::assert_has;
use crate::peers::Killed;
use crate::support::{Pki, Ringway};

/// Runs a shell script in the folder, and gives all that it printed.
#[track_caller]
pub fn shell(pki: &Pki, script: &str) -> String {
    let script = format!("exec 2>&1; {script}");
    let output =
        Command::new("sh").args(["-ec", &script]).current_dir(pki.path()).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    assert!(output.status.success(), "{text}");
    text
}

pub fn s_client(pki: &Pki, ringway: &Ringway, bind: usize, options: &str) -> String {
    let command = format!(
        "timeout 30 openssl s_client -ign_eof -connect {} {options}",
        ringway.addresses()[bind]
    );
    shell(pki, &format!("printf 'GET / HTTP/1.0\\r\\n\\r\\n' | {command} || true"))
}

#[test]
#[ignore = "needs curl and openssl"]
fn curl_verifies_keys_in_every_form_that_openssl_writes() {
    let pki = Pki::new();
    let makers = [
        "genrsa -traditional 2048",
        "genpkey -algorithm RSA",
        "ecparam -genkey -name prime256v1",
        "ecparam -genkey -name secp384r1 -noout",
        "genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-521",
        "genpkey -algorithm ED25519",
    ];
    for maker in makers {
        shell(
            &pki,
            &format!(
                "openssl {maker} >x.pem.key; openssl req -x509 -text -key x.pem.key -subj /CN=127.0.0.1 >x.pem"
            ),
        );
        let ringway = pki.answer("LISTEN BIND crt x.pem", "%sslv");
        for version in ["1.2", "1.3"] {
            let curl = format!(
                "curl -sS -m 30 --noproxy '*' --cacert x.pem --tls-max {version} https://{}/",
                ringway.address()
            );
            assert_eq!(shell(&pki, &curl), format!("TLSv{version}"), "{maker}");
        }
    }
    shell(&pki, "openssl req -x509 -newkey rsa:1024 -nodes -keyout x.pem.key -subj /CN=x >x.pem");
    assert_has(pki.failure("LISTEN BIND crt x.pem"), "too weak");
}

#[test]
#[ignore = "needs openssl"]
fn version_1_certificates_and_lists_get_the_verdicts_of_openssl_verify() {
    let pki = Pki::new();
    let issue = "issue() { name=$1 by=$2; shift 2
        openssl req -new -newkey rsa:2048 -nodes -keyout $name.key -subj /CN=$name |
            openssl x509 -req -CA $by.crt -CAkey $by.key -out $name.crt \"$@\"; }";
    pki.write(
        "ca.cnf",
        "[ca]\ndefault_ca=c\n[c]\ndatabase=index\ndefault_md=sha1\ndefault_crl_days=9\n",
    )
    .write("index", "");
    shell(
        &pki,
        &format!(
            "{issue}
             openssl req -x509 -newkey rsa:2048 -nodes -keyout top.key -subj /CN=top -out top.crt
             openssl req -x509 -newkey rsa:2048 -nodes -keyout twin.key -subj /CN=top -out twin.crt
             issue good top; issue revoked top; issue old top -days -1; issue forged twin; issue under good
             openssl ca -config ca.cnf -cert top.crt -keyfile top.key -revoke revoked.crt
             openssl ca -config ca.cnf -cert top.crt -keyfile top.key -gencrl -out top.crl"
        ),
    );
    let text = "LISTEN BIND crt a.pem ca-file top.crt crl-file top.crl verify required crt-ignore-err all ca-ignore-err all \
                BIND crt a.pem ca-file top.crt crl-file top.crl verify required no-ca-names";
    let ringway = pki.answer(text, "errors %[ssl_c_err] %[ssl_c_ca_err].");
    for (name, errors) in [
        ("good", "0 0"),
        ("revoked", "23 0"),
        ("old", "10 0"),
        ("forged", "7 0"),
        ("under", "3 79"),
    ] {
        let verify = format!(
            "openssl verify -crl_check -CRLfile top.crl -CAfile top.crt -untrusted good.crt {name}.crt || true"
        );
        assert_eq!(shell(&pki, &verify).contains(": OK"), errors == "0 0", "{name}");
        for version in ["-tls1_2", "-tls1_3"] {
            let options =
                format!("{version} -cert {name}.crt -key {name}.key -cert_chain good.crt");
            let (lenient, strict) =
                (s_client(&pki, &ringway, 0, &options), s_client(&pki, &ringway, 1, &options));
            assert_has(&lenient, &format!("errors {errors}."));
            assert_has(&lenient, "Acceptable client certificate CA names");
            assert_eq!(
                (strict.contains("200 OK"), strict.contains("Acceptable")),
                (errors == "0 0", false),
                "{name}"
            );
        }
    }
}

#[test]
#[ignore = "needs openssl"]
fn s_client_resumes_sends_early_and_is_refused_old_versions_and_renegotiation() {
    let pki = Pki::new();
    pki.write("request", "GET / HTTP/1.0\r\n\r\n");
    let ringway = pki.answer(
        "LISTEN BIND crt a.pem allow-0rtt",
        "state %[ssl_fc_is_resumed]%[ssl_fc_early_rcvd]",
    );
    let run = |options| s_client(&pki, &ringway, 0, options);
    for version in ["-tls1_2", "-tls1_2 -no_ticket", "-tls1_3 -groups X448:P-521"] {
        assert_has(
            s_client(&pki, &ringway, 0, &format!("{version} -sess_out session")),
            "state 00",
        );
        assert_has(s_client(&pki, &ringway, 0, &format!("{version} -sess_in session")), "state 10");
    }
    run("-sess_out session");
    assert_has(run("-sess_in session -early_data request"), "state 11");
    assert_has(run("-sess_in session -early_data request"), "Early data was rejected");
    assert_has(run("-tls1_1 -cipher DEFAULT@SECLEVEL=0"), "alert protocol version");

    let mut command = Command::new("openssl");
    command.args(["s_client", "-tls1_2", "-connect", &ringway.address().to_string()]);
    let mut client = Killed(
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap(),
    );
    client.0.stdin.as_mut().unwrap().write_all(b"R\n").unwrap();
    crate::support::eventually("it has failed", || {
        client.0.try_wait().unwrap().is_some_and(|status| !status.success())
    });
}

#[test]
#[ignore = "needs openssl"]
fn s_server_with_a_self_signed_certificate_is_verified_and_resumed() {
    let pki = Pki::new();
    shell(
        &pki,
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout own.key -subj /CN=a -out own.crt",
    );
    for version in ["-tls1_2", "-tls1_3"] {
        let mut command = Command::new("openssl");
        command.args([
            "s_server",
            "-accept",
            "127.0.0.1:0",
            "-www",
            "-cert",
            "own.crt",
            "-key",
            "own.key",
            version,
        ]);
        command
            .args(["-Verify", "2", "-CAfile", "ca.pem", "-verify_return_error"])
            .current_dir(pki.path());
        let mut server =
            Killed(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
        let mut lines =
            BufReader::new(server.0.stdout.as_mut().unwrap()).lines().map(Result::unwrap);
        let address =
            lines.find_map(|line| Some(line.strip_prefix("ACCEPT ")?.to_owned())).unwrap();
        let ringway = pki.start(&format!(
            "LISTEN bind 127.0.0.1:0\n server a {address} ssl ca-file own.crt crt a.pem"
        ));
        for state in ["New, TLS", "Reused, TLS"] {
            let (page, was_reset) =
                ringway.connect().send("GET / HTTP/1.0\r\nhost: a\r\n\r\n").rest();
            assert_has(String::from_utf8_lossy(&page), state);
            assert!(!was_reset);
        }
    }
}

#[test]
#[ignore = "needs openssl"]
fn openssl_verifies_what_an_authority_with_any_kind_of_key_generates() {
    let pki = Pki::new();
    let curves =
        ["256", "384", "521"].map(|bits| format!("ec -pkeyopt ec_paramgen_curve:P-{bits}"));
    for kind in curves.iter().map(String::as_str).chain(["rsa:2048", "ed25519"]) {
        shell(
            &pki,
            &format!(
                "openssl req -x509 -newkey {kind} -nodes -subj /CN=ca -out s.pem -keyout s.pem.key"
            ),
        );
        let ringway =
            pki.answer("LISTEN BIND crt a.pem generate-certificates ca-sign-file s.pem", "ok");
        let options =
            "-servername new.test -verify_hostname new.test -CAfile s.pem -verify_return_error";
        assert_has(s_client(&pki, &ringway, 0, options), "Verification: OK");
    }
}
