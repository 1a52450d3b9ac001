//! Connection IDs, and the tokens that are made from them.
//!
//! An ID is its process's slot, its socket's number and its core's, eight bytes that cannot be guessed,
//! and a checksum. That tells it from an ID that a client has chosen, and is no secret.

use std::net::SocketAddr;
use std::sync::LazyLock;

use aws_lc_rs::{constant_time, hmac, rand};

pub const ID_BYTES: usize = 16;
/// Where the socket's number lies in a packet with a short header.
pub const SHARD_OFFSET: u32 = 2;
const SUMMED_BYTES: usize = 13;

/// Begins a Retry token, and is its version.
const TOKEN_MARK: u8 = 0x9c;
const TOKEN_SECONDS: u32 = 10;
const TAG_BYTES: usize = 16;

static PROCESS_KEY: LazyLock<hmac::Key> =
    LazyLock::new(|| hmac::Key::new(hmac::HMAC_SHA256, &random::<32>()));

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Id(pub [u8; ID_BYTES]);

/// Where a connection lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Home {
    /// Of its process, among those that use the address. It is less than 16.
    pub slot: u8,
    pub shard: u16,
    pub core: u16,
}

impl Id {
    /// `None` for an ID that no Ringway has made.
    #[inline]
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let id = Self(bytes.try_into().ok()?);
        (id.0[SUMMED_BYTES..] == id.checksum()).then_some(id)
    }

    pub fn random(home: Home) -> Self {
        Self::at(home, random())
    }

    /// The first ID of the connection whose client has chosen `chosen`.
    pub fn answering(home: Home, chosen: &[u8], peer: SocketAddr) -> Self {
        Self::at(home, tag(&PROCESS_KEY, &[b"id", &address(peer), chosen]))
    }

    #[inline]
    pub fn home(&self) -> Home {
        let number = |at: usize| u16::from_be_bytes([self.0[at], self.0[at + 1]]);
        Home { slot: self.0[0] & 0xf, shard: number(1), core: number(3) }
    }

    fn at(home: Home, noise: [u8; ID_BYTES]) -> Self {
        let mut id = Self(noise);
        id.0[0] = id.0[0] & 0xf0 | home.slot;
        id.0[1..3].copy_from_slice(&home.shard.to_be_bytes());
        id.0[3..5].copy_from_slice(&home.core.to_be_bytes());
        let checksum = id.checksum();
        id.0[SUMMED_BYTES..].copy_from_slice(&checksum);
        id
    }

    #[inline]
    fn checksum(&self) -> [u8; 3] {
        let summed = u128::from_be_bytes(self.0) >> 24;
        let folded = ((summed >> 64) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ summed as u64;
        let [first, second, third, ..] =
            (!folded).wrapping_mul(0xd6e8_feb8_6659_fd93).to_be_bytes();
        [first, second, third]
    }
}

/// What one address makes its tokens with. Those of another are worthless here, or a packet sent to
/// the wrong address would be answered with the token that ends its connection.
pub struct Keys(hmac::Key);

impl Keys {
    pub fn new(cluster_secret: Option<&str>, local: SocketAddr) -> Self {
        let shared =
            cluster_secret.map(|secret| hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()));
        let own = hmac::sign(shared.as_ref().unwrap_or(&PROCESS_KEY), &address(local));
        Self(hmac::Key::new(hmac::HMAC_SHA256, own.as_ref()))
    }

    pub fn reset_token(&self, id: &Id) -> u128 {
        u128::from_be_bytes(tag(&self.0, &[b"reset", &id.0]))
    }

    /// The token with which `peer`, which first chose `chosen`, is to come back to `id`. `now` is in
    /// seconds since 1970.
    pub fn retry_token(&self, chosen: &[u8], id: &Id, peer: SocketAddr, now: u32) -> Vec<u8> {
        let body = [&[TOKEN_MARK][..], &now.to_be_bytes(), chosen].concat();
        let tag = tag(&self.0, &[b"retry", &address(peer), &id.0, &body]);
        [&body[..], &tag].concat()
    }

    /// Whether a token claims to be one of those. A client may bring others, from other servers.
    pub fn is_retry_token(token: &[u8]) -> bool {
        token.first() == Some(&TOKEN_MARK)
    }

    /// The ID that the client first chose, if the token is good.
    pub fn open<'t>(
        &self,
        token: &'t [u8],
        id: &Id,
        peer: SocketAddr,
        now: u32,
    ) -> Option<&'t [u8]> {
        let (body, given) = token.split_last_chunk::<TAG_BYTES>()?;
        let (&[_, issued @ ..], chosen) = body.split_first_chunk::<5>()?;
        let due = tag(&self.0, &[b"retry", &address(peer), &id.0, body]);
        constant_time::verify_slices_are_equal(given, &due).ok()?;
        (now.abs_diff(u32::from_be_bytes(issued)) <= TOKEN_SECONDS).then_some(chosen)
    }
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    rand::fill(&mut bytes).expect("the system has randomness");
    bytes
}

fn tag(key: &hmac::Key, parts: &[&[u8]]) -> [u8; TAG_BYTES] {
    let mut context = hmac::Context::with_key(key);
    parts.iter().for_each(|part| context.update(part));
    let whole = context.sign();
    std::array::from_fn(|at| whole.as_ref()[at])
}

fn address(address: SocketAddr) -> [u8; 18] {
    let ip = match address {
        SocketAddr::V4(own) => own.ip().to_ipv6_mapped(),
        SocketAddr::V6(own) => *own.ip(),
    };
    let mut bytes = [0; 18];
    bytes[..16].copy_from_slice(&ip.octets());
    bytes[16..].copy_from_slice(&address.port().to_be_bytes());
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOME: Home = Home { slot: 14, shard: 300, core: 639 };

    fn at(port: u16) -> SocketAddr {
        ([127, 0, 0, 1], port).into()
    }

    #[test]
    fn an_id_names_its_home_and_a_changed_one_is_nobodys() {
        let id = Id::answering(HOME, b"chosen by a client", at(1));
        assert_eq!(Id::parse(&id.0).map(|id| id.home()), Some(HOME));
        let id = Id::at(HOME, [7; ID_BYTES]);
        for bit in 0..128 {
            assert_eq!(Id::parse(&(u128::from_be_bytes(id.0) ^ 1 << bit).to_be_bytes()), None);
        }
        assert_eq!(Id::parse(&[0; ID_BYTES]), None);
    }

    #[test]
    fn a_token_is_good_only_whole_in_time_and_from_its_own_address() {
        let (keys, id) = (Keys::new(Some("secret"), at(443)), Id::random(HOME));
        let token = keys.retry_token(b"12345678", &id, at(1), 1000);
        assert_eq!(keys.open(&token, &id, at(1), 1010), Some(&b"12345678"[..]));
        assert_eq!(keys.open(&token, &id, at(1), 1011), None);
        assert_eq!(keys.open(&token, &id, at(2), 1000), None);
        assert_eq!(keys.open(&token, &Id::random(HOME), at(1), 1000), None);
        assert_eq!(Keys::new(Some("secret"), at(444)).open(&token, &id, at(1), 1000), None);
        for at_byte in 0..token.len() {
            let mut changed = token.clone();
            changed[at_byte] ^= 1;
            assert_eq!(keys.open(&changed, &id, at(1), 1000), None);
            assert_eq!(keys.open(&token[..at_byte], &id, at(1), 1000), None);
        }
    }
}
