use std::thread;

use ringway_runtime::inbox;
use rustix::event::{PollFd, PollFlags, poll};

use crate::run;

#[test]
fn no_wake_up_is_lost_between_two_runtimes() {
    const ROUNDS: u32 = 5000;
    let ((to_echo, echo_inbox), (to_main, main_inbox)) = (inbox(1).unwrap(), inbox(1).unwrap());
    let echo = thread::spawn(move || {
        run(async {
            let mut inbox = echo_inbox.attach();
            for _ in 0..ROUNDS {
                to_main.send(inbox.receive().await).unwrap();
            }
        });
    });
    run(async {
        let mut inbox = main_inbox.attach();
        for round in 0..ROUNDS {
            to_echo.send(round).unwrap();
            assert_eq!(inbox.receive().await, round);
        }
    });
    echo.join().unwrap();
}

#[test]
fn a_full_inbox_gives_the_message_back() {
    let (outbox, inbox) = inbox(2).unwrap();
    assert_eq!([1, 2, 3].map(|message| outbox.send(message)), [Ok(()), Ok(()), Err(3)]);
    assert_eq!([(); 3].map(|()| inbox.try_receive()), [Some(1), Some(2), None]);
}

#[test]
fn a_plain_thread_sees_the_descriptor_readable_only_with_news() {
    let (outbox, inbox) = inbox(4).unwrap();
    let readable =
        || poll(&mut [PollFd::new(&inbox, PollFlags::IN)], Some(&Default::default())) == Ok(1);
    for message in 0..3 {
        assert!(!readable());
        outbox.send(message).unwrap();
        assert!(readable());
        assert_eq!([inbox.try_receive(), inbox.try_receive()], [Some(message), None]);
    }
}
