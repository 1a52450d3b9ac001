//! The dialogues of health checks, on answers that are split or damaged.

use proptest::prelude::*;
use ringway_protocols::health::{self, MysqlLogin, Round, Verdict, grpc};
use ringway_protocols::message::Head;

/// Each dialogue's last round, and an answer to it that passes.
fn passing() -> Vec<(Round, &'static [u8])> {
    let answers: [(_, &[u8]); 8] = [
        (health::redis(), b"+PONG\r\n"),
        (health::smtp("HELO a"), b"221-one\r\n221 two\r\n"),
        (health::mysql(None), b"\x05\0\0\0\x0a8.4\0"),
        (health::mysql(Some(("u", MysqlLogin::V41))), b"\x02\0\0\0\x0a\0\x03\0\0\x02\0\0\0"),
        (health::postgres("u"), b"R\0\0\0\x08"),
        (health::ldap(), b"\x30\x81\x0c\x02\x01\x01\x61\x07\x0a\x01\0"),
        (health::spop(), b"\0\0\0\x14\x65\0\0\0\x01\0\0\x07version\x08\x032.0"),
        (health::tls_hello([0; 32]), b"\x16\x03\x03\0\x40"),
    ];
    answers.into_iter().map(|(mut rounds, answer)| (rounds.pop().unwrap(), answer)).collect()
}

#[test]
fn no_verdict_comes_before_the_answer_is_there() {
    for (round, answer) in passing() {
        assert_eq!((round.judge)(answer).unwrap().verdict, Verdict::Good, "{answer:?}");
        (0..answer.len())
            .for_each(|end| assert_eq!((round.judge)(&answer[..end]), None, "{answer:?}"));
    }
}

#[test]
fn a_grpc_answer_may_have_fields_that_are_not_known() {
    let (mut head, mut trailers) = (Head::new(), Head::new());
    head.set_status(200).unwrap();
    trailers.append("grpc-status", "0").unwrap();
    let verdict = |body: &[u8]| grpc::judge(&head, body, &trailers).unwrap().verdict;
    assert_eq!(verdict(b"\0\0\0\0\x06\x12\x02ab\x08\x01"), Verdict::Good);
    assert_eq!(verdict(b"\0\0\0\0\0"), Verdict::Refused);
    assert_eq!(verdict(b"\0\0\0\0\x03\x08\x01"), Verdict::Invalid);
    assert_eq!(verdict(b"\x01\0\0\0\x02\x08\x01"), Verdict::Invalid);
    assert_eq!(grpc::request(&"s".repeat(200))[..8], [0, 0, 0, 0, 203, 10, 0xc8, 1]);
}

proptest! {
    #[test]
    fn a_verdict_on_a_damaged_answer_stands_when_more_comes(at in 0..64usize, byte: u8, more: Vec<u8>) {
        for (round, answer) in passing() {
            let mut input = answer.to_vec();
            input[at % answer.len()] = byte;
            let first = (round.judge)(&input);
            input.extend(&more);
            let second = (round.judge)(&input);
            prop_assert!(first.is_none() || first == second);
        }
    }
}
