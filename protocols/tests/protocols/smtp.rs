//! Sending a mail.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use ringway_protocols::smtp::{Dialogue, Mail, Progress};

const REPLIES: &[u8] = b"220-a\r\n220 b\r\n250 c\r\n250\r\n251 d\r\n354 e\r\n250 f\r\n221 g\r\n";

fn mail(text: &str) -> Mail {
    let [hostname, from, to, date, subject, text] = [text; 6].map(str::to_owned);
    Mail { hostname, from, to, date, subject, text }
}

#[test]
fn a_refusal_or_an_endless_line_is_an_error() {
    let mut dialogue = Dialogue::new(&mail("a"));
    assert_eq!(dialogue.receive(b"220 a\r\n550 no\r\n"), Err("it has answered `550 no`".into()));
    assert!(!dialogue.is_accepted());
    assert!(Dialogue::new(&mail("a")).receive(&[b'2'; 3000]).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn no_text_adds_a_line_however_the_replies_arrive(text in "[.\r\naé]{0,8}", step in 1usize..60) {
        let (mut dialogue, mut sent) = (Dialogue::new(&mail(&text)), String::new());
        for piece in REPLIES[..REPLIES.len() - 7].chunks(step) {
            if let Progress::Send(output) = dialogue.receive(piece).unwrap() {
                sent += &output;
            }
        }
        prop_assert!(dialogue.is_accepted());
        prop_assert_eq!((sent.matches('\n').count(), sent.matches("\r\n.\r\n").count()), (14, 1));
        prop_assert_eq!(dialogue.receive(b"221 g\r\n"), Ok(Progress::Done));
    }
}
