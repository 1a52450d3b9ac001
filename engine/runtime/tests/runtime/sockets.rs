use std::cell::Cell;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::rc::Rc;
use std::sync::Arc;
use std::thread;

use ringway_runtime::{Buf, Errno, Listener, Socket, spawn, until, yield_now};
use socket2::{Domain, SockAddr, Type};

use crate::run;

fn std_pair() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let near = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    (near, listener.accept().unwrap().0)
}

fn adopt(stream: TcpStream) -> Socket {
    stream.set_nonblocking(true).unwrap();
    stream.set_nodelay(true).unwrap();
    Socket::new(stream.into())
}

fn connect(address: &SockAddr) -> Socket {
    let socket = socket2::Socket::new(Domain::IPV4, Type::STREAM.nonblocking(), None).unwrap();
    Socket::connect(socket, address).unwrap()
}

async fn read_to_end(socket: &Socket) -> Result<Vec<u8>, Errno> {
    let mut bytes = Vec::new();
    while let Some(buf) = until(|| socket.poll_receive()).await? {
        bytes.extend_from_slice(&buf);
    }
    Ok(bytes)
}

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Small kernel buffers make most sends short, and more sockets than the ring has entries or blocks
/// make it overflow and run dry.
#[test]
fn many_streams_arrive_intact_through_short_sends_and_empty_rings() {
    const STREAMS: u64 = 200;
    const LEN: usize = 200_000;
    let intact = Rc::new(Cell::new(0));
    run(async {
        for seed in 0..STREAMS {
            let (near, far) = std_pair();
            let (writer, reader) = (adopt(near), adopt(far));
            writer
                .options()
                .set_send_buffer_size(if seed % 2 == 0 { 8192 } else { 1 << 20 })
                .unwrap();
            spawn(async move {
                let mut random = fastrand::Rng::with_seed(seed);
                let mut rest = Buf::copy_from(&noise(seed, LEN));
                while !rest.is_empty() {
                    let scale = random.u32(1..17);
                    let piece = rest.split_to(random.usize(..1 << scale).min(rest.len()));
                    if random.bool() {
                        writer.write(&piece)
                    } else {
                        writer.send(piece)
                    }
                    until(|| writer.poll_writable()).await.unwrap();
                }
                writer.shutdown();
                until(|| writer.poll_flushed()).await.unwrap();
            });
            let intact = intact.clone();
            spawn(async move {
                assert!(read_to_end(&reader).await.unwrap() == noise(seed, LEN), "seed {seed}");
                intact.set(intact.get() + 1);
            });
        }
        while intact.get() < STREAMS {
            yield_now().await;
        }
    });
}

#[test]
fn a_reader_that_stalls_stops_the_sender_and_then_gets_everything() {
    run(async {
        let (near, far) = std_pair();
        let (writer, reader) = (adopt(near), adopt(far));
        writer.options().set_send_buffer_size(64 << 10).unwrap();
        reader.options().set_recv_buffer_size(64 << 10).unwrap();
        let data = noise(1, 8 << 20);
        writer.send(Buf::copy_from(&data));
        writer.shutdown();
        for _ in 0..2000 {
            assert!(reader.poll_peer_closed().is_pending());
            yield_now().await;
        }
        assert!(writer.is_congested() && writer.bytes_sent() < 1 << 20, "{}", writer.bytes_sent());
        assert!(read_to_end(&reader).await.unwrap() == data);
    });
}

#[test]
fn dropping_a_socket_closes_it_although_a_receive_is_in_flight() {
    let (near, mut far) = std_pair();
    let peer = thread::spawn(move || {
        let mut text = String::new();
        far.read_to_string(&mut text).unwrap();
        text
    });
    run(async {
        let socket = adopt(near);
        assert!(socket.poll_receive().is_pending());
        socket.write(b"last words");
        socket.prepare_to_close();
        until(|| socket.poll_flushed()).await.unwrap();
        drop(socket);
        while !peer.is_finished() {
            yield_now().await;
        }
    });
    assert_eq!(peer.join().unwrap(), "last words");
}

#[test]
fn a_half_closed_socket_still_receives() {
    let (near, mut far) = std_pair();
    let peer = thread::spawn(move || {
        let mut bytes = Vec::new();
        far.read_to_end(&mut bytes).unwrap();
        far.write_all(&bytes.repeat(2)).unwrap();
    });
    let echoed = run(async {
        let socket = adopt(near);
        socket.write(b"ab");
        socket.shutdown();
        read_to_end(&socket).await
    });
    peer.join().unwrap();
    assert_eq!(echoed.unwrap(), b"abab");
}

#[test]
fn a_reset_is_an_error_and_not_an_end() {
    let outcome = run(async {
        let (near, far) = std_pair();
        let (near, far) = (adopt(near), adopt(far));
        near.reset_on_close();
        drop(near);
        read_to_end(&far).await
    });
    assert_eq!(outcome, Err(Errno::CONNRESET));
}

#[test]
fn what_is_written_while_connecting_reaches_the_accepted_peer() {
    run(async {
        let listening = socket2::Socket::from(TcpListener::bind("127.0.0.1:0").unwrap());
        listening.set_nonblocking(true).unwrap();
        let client = connect(&listening.local_addr().unwrap());
        client.write(b"early");
        client.shutdown();
        let mut listener = Listener::new(Arc::new(listening), 4);
        let (fd, peer) = until(|| listener.poll_accept()).await.unwrap();
        assert_eq!(peer, client.options().local_addr().unwrap());
        assert_eq!(read_to_end(&Socket::new(fd)).await.unwrap(), b"early");
    });
}

#[test]
fn a_refused_connection_says_so() {
    let bound = socket2::Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    bound.bind(&"127.0.0.1:0".parse::<std::net::SocketAddr>().unwrap().into()).unwrap();
    let outcome = run(async {
        let socket = connect(&bound.local_addr().unwrap());
        until(|| socket.poll_connected()).await
    });
    assert_eq!(outcome, Err(Errno::CONNREFUSED));
}
