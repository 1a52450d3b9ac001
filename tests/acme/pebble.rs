//! Let's Encrypt's test authority, and the name server that it asks, on a loopback address of their own.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};

use ringway_tls::rustls::crypto::aws_lc_rs;
use ringway_tls::rustls::pki_types::{CertificateDer, pem::PemObject};
use ringway_tls::rustls::{ClientConfig, RootCertStore};
use serde_json::{Value, json};

use crate::support::{ADMIN, Peer, Pki, Ringway, Secure, TLS13, eventually};

pub struct Pebble {
    /// Its folder is where Ringway's paths start, and outlasts a restart.
    pub pki: Pki,
    /// Where every name leads, for each kind of challenge.
    pub http: SocketAddr,
    pub tls: SocketAddr,
    directory: SocketAddr,
    dns: SocketAddr,
    dns_control: SocketAddr,
    control: SocketAddr,
    log: Arc<Mutex<String>>,
    children: Vec<Child>,
}

impl Pebble {
    pub fn start() -> Self {
        Self::start_with(json!({}))
    }

    /// It refuses half of all good nonces, and has every order validated anew.
    pub fn start_with(mut settings: Value) -> Self {
        let ip = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        let held = [(); 6].map(|()| TcpListener::bind((ip, 0)).unwrap());
        let [http, tls, directory, dns, dns_control, control] =
            held.map(|own| own.local_addr().unwrap());
        let (pki, log, children) = (Pki::new(), Arc::default(), Vec::new());
        let mut own = Self { pki, http, tls, directory, dns, dns_control, control, log, children };
        let site = own.pki.root.issue_with("ca.test", |params| {
            params.subject_alt_names.push(rcgen::SanType::IpAddress(ip.into()))
        });
        for (key, value) in [
            ("listenAddress", json!(directory)),
            ("managementListenAddress", json!(control)),
            ("certificate", json!("pebble.pem")),
            ("privateKey", json!("pebble.pem")),
            ("httpPort", json!(http.port())),
            ("tlsPort", json!(tls.port())),
        ] {
            settings[key] = value;
        }
        own.pki
            .write("pebble.pem", site.bundle())
            .write("pebble.json", json!({ "pebble": settings }).to_string());
        let mut names = Command::new("pebble-challtestsrv");
        names.args([
            "-http01=",
            "-https01=",
            "-tlsalpn01=",
            "-defaultIPv6=",
            &format!("-defaultIPv4={ip}"),
        ]);
        own.spawn(names.args([format!("-dns01={dns}"), format!("-management={dns_control}")]));
        let mut pebble = Command::new("pebble");
        pebble.env_clear().env("PATH", std::env::var_os("PATH").unwrap());
        pebble.envs([
            ("PEBBLE_VA_NOSLEEP", "1"),
            ("PEBBLE_WFE_NONCEREJECT", "50"),
            ("PEBBLE_AUTHZREUSE", "0"),
        ]);
        own.spawn(pebble.args(["-strict", "-config=pebble.json", &format!("-dnsserver={dns}")]));
        for address in [dns, dns_control, directory, control] {
            eventually("Pebble listens", || TcpStream::connect(address).is_ok());
        }
        own
    }

    fn spawn(&mut self, command: &mut Command) {
        let command =
            command.current_dir(self.pki.path()).stdout(Stdio::piped()).stderr(Stdio::null());
        let (mut child, log) = (command.spawn().unwrap(), self.log.clone());
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        std::thread::spawn(move || lines.for_each(|line| *log.lock().unwrap() += &(line + "\n")));
        self.children.push(child);
    }

    /// Fills in `DIRECTORY`, `HERE` and the addresses `HTTP`, `TLS` and `DNS`.
    pub fn fill(&self, text: &str) -> String {
        let text = text.replace("DIRECTORY", &format!("https://{}/dir", self.directory));
        let addresses = [("HTTP", self.http), ("TLS", self.tls), ("DNS", self.dns)];
        let text =
            addresses.iter().fold(text, |text, (name, own)| text.replace(name, &own.to_string()));
        text.replace("HERE", self.pki.path().to_str().unwrap())
    }

    /// A haproxy.cfg whose section `ca` has `acme` added. `web` answers every request, and gives its
    /// certificate's serial number. `rest` goes on inside that. `plain` has no rules, and comes last.
    pub fn config(&self, acme: &str, rest: &str) -> String {
        self.fill(&format!(
            "{ADMIN}\nglobal\n default-path origin HERE\n httpclient.ssl.ca-file ca.pem\n\
             resolvers default\n nameserver only DNS\n\
             acme ca\n directory DIRECTORY\n contact ops@example.test\n {acme}\n\
             frontend web\n bind TLS ssl\n {ANSWERS}\n {rest}\n\
             frontend plain\n bind HTTP\n"
        ))
    }

    /// How many orders have been placed with it.
    pub fn orders(&self) -> usize {
        self.log.lock().unwrap().matches("Added order").count()
    }

    pub fn set_text(&self, name: &str, value: &str) {
        let body = json!({ "host": format!("{name}."), "value": value }).to_string();
        let request = format!(
            "POST /set-txt HTTP/1.1\r\nhost: a\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        );
        assert!(Peer::connect(self.dns_control).send(request).head().starts_with("HTTP/1.1 200"));
    }

    /// A client that trusts only what it issues, and resumes nothing.
    pub fn client(&self) -> ClientConfig {
        let mut control =
            Secure::connect(self.control, &self.pki.client(TLS13), &self.control.ip().to_string());
        let answer = control.shake().unwrap().send("GET /roots/0 HTTP/1.0\r\n\r\n").rest().0;
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_slice(&answer).unwrap()).unwrap();
        let builder = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into());
        let builder = builder.with_safe_default_protocol_versions().unwrap();
        let mut config = builder.with_root_certificates(roots).with_no_client_auth();
        config.resumption = ringway_tls::rustls::client::Resumption::disabled();
        config
    }

    /// The serial number of the certificate for `name`, once that is one of its own and not `old`.
    #[track_caller]
    pub fn await_serial(&self, name: &str, old: &str) -> String {
        let (client, mut serial) = (self.client(), String::new());
        eventually("a new certificate verifies", || {
            serial = Secure::connect(self.tls, &client, name).get();
            serial.starts_with("serial ") && serial != old
        });
        serial
    }

    /// Starts Ringway, and waits until it has been issued a certificate.
    #[track_caller]
    pub fn issue(&self, config: &str) -> Ringway {
        let ringway = Ringway::start(config);
        super::await_issue(&ringway);
        ringway
    }
}

const ANSWERS: &str =
    "http-request return content-type text/plain lf-string 'serial %[ssl_f_serial,hex]'";

impl Drop for Pebble {
    fn drop(&mut self) {
        self.children.iter_mut().for_each(|child| _ = child.kill().and_then(|()| child.wait()));
    }
}
