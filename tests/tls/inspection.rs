//! Routing TLS by its hello, without ending it.

use std::io::Write;

use crate::support::{Origin, Pki, Secure, TLS13, ruled};

#[test]
fn a_hello_in_many_records_and_packets_is_routed_by_its_name_and_arrives_whole() {
    let (pki, chosen) = (Pki::new(), Origin::new());
    let (ringway, usual) = ruled(
        "tcp",
        &format!(
            "tcp-request inspect-delay 30s\n tcp-request content reject unless {{ req.ssl_hello_type 1 }}\n \
             use_backend chosen if {{ req.ssl_sni -i a.test }} {{ req.ssl_alpn x }} {{ req_ssl_ver 3.1:3.3 }} \
             {{ req.ssl_ec_ext }} {{ req.ssl_keyshare_groups,hex -m sub 11EC }}\n\
             backend chosen\n server a {}",
            chosen.address()
        ),
    );
    let mut config = pki.client(TLS13);
    (config.alpn_protocols, config.max_fragment_size) = (vec![b"h2".into(), b"x".into()], Some(32));
    for (name, origin) in [("a.test", &chosen), ("b.test", &usual)] {
        let mut client = Secure::connect(ringway.address(), &config, name);
        let hello = client.take_output();
        hello.chunks(7).for_each(|piece| client.socket.write_all(piece).unwrap());
        assert_eq!(origin.accept().read(hello.len()), hello);
    }
    // What cannot become a hello is not waited for.
    ringway.connect().send("SSH").expect_gone();
}
