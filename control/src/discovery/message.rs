//! Writing queries, and taking from an answer only what it says of the question.

use std::collections::HashMap;
use std::net::IpAddr;

use hickory_proto::op::{Edns, Header, Message, MessageType, OpCode, Query, ResponseCode};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};
use ringway_config::parse_dns_name;

use super::counters::Count;

/// The longest chain of CNAME records that is followed.
const MAX_ALIASES: usize = 16;

#[derive(Clone)]
pub struct Question(Query);

/// What an answer to a [`Question`] holds.
pub struct Reply {
    /// An error is the count that it belongs to.
    pub content: Result<Records, Count>,
    pub is_truncated: bool,
    pub has_alias: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Records {
    pub addresses: Vec<IpAddr>,
    pub services: Vec<Service>,
    /// Each TXT record, with its strings joined.
    pub texts: Vec<Vec<u8>>,
    /// The addresses that came along for the hosts of `services`.
    pub hosts: HashMap<String, Vec<IpAddr>>,
}

/// One SRV record.
#[derive(Debug, PartialEq)]
pub struct Service {
    pub host: String,
    pub port: u16,
    pub weight: u16,
}

impl Question {
    /// `None` if DNS cannot carry `name`.
    pub fn new(name: &str, kind: RecordType) -> Option<Self> {
        let labels = parse_dns_name(name).ok()?.split('.').map(str::as_bytes);
        Some(Self(Query::query(Name::from_labels(labels).ok()?, kind)))
    }

    pub fn encode(&self, id: u16, payload_bytes: u16) -> Option<Vec<u8>> {
        let (mut message, mut edns) =
            (Message::new(id, MessageType::Query, OpCode::Query), Edns::new());
        message.metadata.recursion_desired = true;
        edns.set_max_payload(payload_bytes);
        message.add_query(self.0.clone()).set_edns(edns);
        message.to_vec().ok()
    }

    /// `None` unless `bytes` are a well-formed answer to this very question.
    pub fn decode(&self, bytes: &[u8]) -> Option<Reply> {
        let mut decoder = BinDecoder::new(bytes);
        let Header { metadata, counts } = Header::read(&mut decoder).ok()?;
        let kind = (metadata.message_type, metadata.op_code, counts.queries);
        (kind == (MessageType::Response, OpCode::Query, 1)).then_some(())?;
        (Query::read(&mut decoder).ok()? == self.0).then_some(())?;
        let is_truncated = metadata.truncation;
        let Ok(message) = Message::from_vec(bytes) else {
            let cut = Reply { content: Err(Count::Empty), is_truncated, has_alias: false };
            return is_truncated.then_some(cut);
        };
        let owner = canonical(&self.0.name, &message.answers);
        let has_alias = owner != Some(&self.0.name);
        let content = match message.metadata.response_code {
            ResponseCode::NoError => owner
                .and_then(|owner| self.records(owner, &message))
                .ok_or(if has_alias { Count::AliasError } else { Count::Empty }),
            ResponseCode::NXDomain => Err(Count::Nx),
            ResponseCode::Refused => Err(Count::Refused),
            _ => Err(Count::Other),
        };
        Some(Reply { content, is_truncated, has_alias })
    }

    /// `None` if `owner` has no record of the type that was asked for.
    fn records(&self, owner: &Name, message: &Message) -> Option<Records> {
        let (mut records, mut has_service) = (Records::default(), false);
        let is_wanted = |record: &&Record| {
            (&record.name, record.record_type(), record.dns_class)
                == (owner, self.0.query_type, DNSClass::IN)
        };
        for record in message.answers.iter().filter(is_wanted) {
            records.addresses.extend(address(record));
            if let RData::TXT(text) = &record.data {
                records.texts.push(text.txt_data.concat());
            }
            // A target of `.` says that there is no such service, which is a good answer too.
            if let RData::SRV(srv) = &record.data {
                let host = host(&srv.target).filter(|_| srv.port != 0);
                let service = |host| Service { host, port: srv.port, weight: srv.weight };
                records.services.extend(host.map(service));
                has_service = true;
            }
        }
        for record in message.additionals.iter().filter(|_| has_service) {
            if let Some((ip, host)) = address(record).zip(host(&record.name)) {
                records.hosts.entry(host).or_default().push(ip);
            }
        }
        (has_service || !records.addresses.is_empty() || !records.texts.is_empty())
            .then_some(records)
    }
}

/// The end of the chain of CNAME records from `name`, unless it is too long.
fn canonical<'a>(mut name: &'a Name, answers: &'a [Record]) -> Option<&'a Name> {
    for _ in 0..=MAX_ALIASES {
        let next = answers.iter().find_map(|record| match &record.data {
            RData::CNAME(target) if record.name == *name => Some(&target.0),
            _ => None,
        });
        match next {
            Some(next) => name = next,
            None => return Some(name),
        }
    }
    None
}

/// A server at `0.0.0.0` would send each client to where it has connected, so that is no address.
fn address(record: &Record) -> Option<IpAddr> {
    let ip = record.data.ip_addr().filter(|_| record.dns_class == DNSClass::IN);
    ip.filter(|ip| !ip.to_canonical().is_unspecified())
}

/// A name as text that is safe in logs and state files.
fn host(name: &Name) -> Option<String> {
    parse_dns_name(&name.to_ascii()).ok().map(str::to_ascii_lowercase)
}

#[cfg(test)]
mod tests {
    use hickory_proto::rr::rdata::{A, CNAME, SRV};
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn name(text: &str) -> Name {
        Name::from_labels(text.split('.').map(str::as_bytes)).unwrap()
    }

    fn answer(question: &Question, records: &[(&str, RData)]) -> Vec<u8> {
        let mut message = Message::from_vec(&question.encode(7, 512).unwrap()).unwrap();
        for (owner, data) in records {
            message.add_answer(Record::from_rdata(name(owner), 0, data.clone()));
        }
        message.into_response().to_vec().unwrap()
    }

    fn content(kind: RecordType, records: &[(&str, RData)]) -> Result<Records, Count> {
        let question = Question::new("a.test", kind).unwrap();
        question.decode(&answer(&question, records)).unwrap().content
    }

    #[test]
    fn only_the_end_of_the_chain_gives_addresses() {
        let a = |last| RData::A(A::new(192, 0, 2, last));
        let alias = |target| RData::CNAME(CNAME(name(target)));
        let records = [("c.test", a(1)), ("B.test", a(2)), ("a.test", alias("b.test"))];
        let found = content(RecordType::A, &records).unwrap();
        assert_eq!(found.addresses, [IpAddr::from([192, 0, 2, 2])]);
        assert_eq!(content(RecordType::AAAA, &records), Err(Count::AliasError));
        assert_eq!(content(RecordType::A, &records[..2]), Err(Count::Empty));
        let circle = [("a.test", alias("b.test")), ("b.test", alias("a.test")), ("a.test", a(1))];
        assert_eq!(content(RecordType::A, &circle), Err(Count::AliasError));
        let nowhere = [("a.test", RData::A(A::new(0, 0, 0, 0)))];
        assert_eq!(content(RecordType::A, &nowhere), Err(Count::Empty));
    }

    #[test]
    fn a_service_without_a_usable_target_is_left_out() {
        let srv = |port, target| ("a.test", RData::SRV(SRV::new(0, 1, port, target)));
        let records = [srv(0, name("b.test")), srv(80, Name::root()), srv(80, name("b\n c.test"))];
        assert_eq!(content(RecordType::SRV, &records), Ok(Records::default()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_damaged_answer_gives_at_most_the_one_address(at in 0..60usize, byte: u8, len in 0..70usize) {
            let question = Question::new("a.test", RecordType::A).unwrap();
            let mut bytes = answer(&question, &[("a.test", RData::A(A::new(192, 0, 2, 1)))]);
            bytes.get_mut(at).into_iter().for_each(|own| *own = byte);
            bytes.truncate(len);
            let found = question.decode(&bytes).and_then(|reply| reply.content.ok());
            prop_assert!(found.is_none_or(|records| records.addresses.len() == 1));
        }
    }
}
