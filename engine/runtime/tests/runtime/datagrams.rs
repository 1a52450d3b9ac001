use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use ringway_runtime::{Datagram, Datagrams, Errno, Route, os, until, yield_now};
use socket2::{Domain, Socket, Type};

use crate::run;

fn bound(address: &str) -> (Datagrams, SocketAddr) {
    let socket = UdpSocket::bind(address).unwrap();
    socket.set_nonblocking(true).unwrap();
    let (address, socket) = (socket.local_addr().unwrap(), Socket::from(socket));
    os::report_destinations(&socket).and_then(|()| os::widen_buffers(&socket, 4 << 20)).unwrap();
    (Datagrams::new(Arc::new(socket)).unwrap(), address)
}

fn to(peer: SocketAddr) -> Route {
    Route { peer: Some(peer), local: None }
}

async fn next(socket: &Datagrams) -> Datagram {
    until(|| socket.poll_receive()).await.unwrap()
}

#[test]
fn a_reply_comes_from_the_address_that_was_asked() {
    run(async {
        for wildcard in ["0.0.0.0:0", "[::]:0"] {
            let ((server, address), (client, _)) = (bound(wildcard), bound("127.0.0.1:0"));
            let asked = SocketAddr::from(([127, 0, 0, 9], address.port()));
            for len in [0, 1, 5000, 65_507] {
                client.send(&vec![7; len], to(asked));
                let question = next(&server).await;
                server.send(&question.data, question.reply_route());
                let answer = next(&client).await;
                assert_eq!((answer.peer, answer.data.to_vec()), (asked, vec![7; len]));
            }
        }
    });
}

#[test]
fn segments_arrive_as_the_datagrams_that_they_stand_for() {
    run(async {
        for joins in [false, true] {
            let ((server, address), (client, _)) = (bound("127.0.0.1:0"), bound("127.0.0.1:0"));
            joins.then(|| os::join_datagrams(server.socket()).unwrap());
            let sent: Vec<u8> = (0..25_100).map(|at| (at / 1000) as u8).collect();
            client.send_segments(&sent, 1000, to(address));
            let mut arrived = Vec::new();
            while arrived.len() < 26 {
                let mut joined = next(&server).await;
                arrived.extend(std::iter::from_fn(|| Some(joined.split_first()?.data.to_vec())));
                arrived.push(joined.data.to_vec());
            }
            assert_eq!(arrived, sent.chunks(1000).collect::<Vec<_>>());
        }
    });
}

#[test]
fn more_sockets_than_blocks_all_get_their_datagram() {
    run(async {
        let servers: Vec<_> = (0..400).map(|_| bound("127.0.0.1:0")).collect();
        let (client, _) = bound("127.0.0.1:0");
        for (server, address) in &servers {
            assert!(server.poll_receive().is_pending());
            client.send(&address.port().to_be_bytes(), to(*address));
        }
        for (server, address) in &servers {
            assert_eq!(*next(server).await.data, address.port().to_be_bytes());
        }
    });
}

#[test]
fn a_refused_port_is_an_error_and_the_socket_goes_on() {
    run(async {
        let (client, own) = bound("127.0.0.1:0");
        // A socket that is connected elsewhere holds the port, and takes nothing.
        let (closed, address) = bound("127.0.0.1:0");
        closed.socket().connect(&address.into()).unwrap();
        client.socket().connect(&address.into()).unwrap();
        client.send(b"anyone?", Route::default());
        assert_eq!(until(|| client.poll_receive()).await.err(), Some(Errno::CONNREFUSED));
        closed.send(b"now", to(own));
        assert_eq!(*next(&client).await.data, *b"now");
    });
}

#[test]
fn a_socket_that_has_stopped_leaves_datagrams_to_its_other_user() {
    run(async {
        let ((first, address), (client, _)) = (bound("127.0.0.1:0"), bound("127.0.0.1:0"));
        let second = Datagrams::new(first.socket().clone()).unwrap();
        assert!(first.poll_receive().is_pending());
        yield_now().await;
        first.stop_receiving();
        while !first.has_stopped() {
            yield_now().await;
        }
        client.send(b"yours", to(address));
        assert_eq!(*next(&second).await.data, *b"yours");
        assert!(first.poll_receive().is_pending());
    });
}

#[test]
fn the_kernel_steers_a_datagram_to_the_socket_that_it_names() {
    run(async {
        let mut address = SocketAddr::from(([127, 0, 0, 1], 0));
        let mut open = || {
            let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None).unwrap();
            socket.set_reuse_port(true).and_then(|()| socket.bind(&address.into())).unwrap();
            address = socket.local_addr().unwrap().as_socket().unwrap();
            Datagrams::new(Arc::new(socket)).unwrap()
        };
        let (sockets, (client, _)) = ([open(), open(), open()], bound("127.0.0.1:0"));
        os::steer_datagrams(sockets[0].socket(), 2).unwrap();
        for (index, socket) in sockets.iter().enumerate() {
            client.send(&[0x40, 0, 0, index as u8], to(address));
            assert_eq!(next(socket).await.data[3], index as u8);
        }
    });
}

#[test]
fn freeing_spare_memory_at_any_turn_harms_no_datagram() {
    run(async {
        let ((server, address), (client, _)) = (bound("127.0.0.1:0"), bound("127.0.0.1:0"));
        for round in 1..=200 {
            assert!(server.poll_receive().is_pending());
            client.send(&[round; 30_000], to(address));
            for _ in 0..round % 4 {
                ringway_runtime::free_spare_blocks();
                yield_now().await;
            }
            assert!(*next(&server).await.data == [round; 30_000]);
        }
    });
}
