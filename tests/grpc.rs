//! gRPC, between a real client and a real server.

use crate::support::{Pki, Python, Ringway, listen};

const ALL_SHAPES: &str = "unary\nerror\nserver-streaming\nclient-streaming\nbidirectional\n";

#[test]
#[ignore = "needs python3-grpcio"]
fn every_call_shape_works_in_the_clear_and_across_tls() {
    let (peer, pki) = (Python::serve("grpc_peer.py"), Pki::new());
    let server = format!("server.a = {{ address = '{}', proto = 'h2' }}", peer.address);
    let secure = format!(
        "[frontend.tls]\nmode = 'http'\ndefault-backend = 'web'\nbind = {{ address = '127.0.0.1:0', ssl = true, crt = '{}/a.pem' }}",
        pki.path().display()
    );
    let back = Ringway::start(&listen("http", 1, &format!("{server}\n{secure}")));
    assert_eq!(peer.call(back.address()), ALL_SHAPES);
    assert!(back.counter("server web/a", "connects") <= 2);

    let server = format!(
        "server.a = {{ address = '{}', ssl = true, verify = 'none', alpn = 'h2,http/1.1' }}",
        back.addresses()[1]
    );
    let front = Ringway::start(&listen("http", 2, &format!("{server}\nhttp-reuse = 'always'")));
    assert_eq!(peer.call(front.address()), ALL_SHAPES);
    for name in ["glitches", "client-aborts", "response-errors"] {
        assert_eq!(
            front.counter("frontend web", name) + back.counter("server web/a", name),
            0,
            "{name}"
        );
    }
}
