//! Checksums, hashes and message authentication codes.

use hmac::digest::Digest;
use hmac::digest::core_api::BlockSizeUser;
use hmac::{Mac, SimpleHmac};
use ringway_config::{Invalid, alternatives};
use xxhash_rust::{xxh3, xxh32, xxh64};

use super::encoding::Encoded;
use super::{ConverterKeyword, Made, binary, converter};
use crate::Type::{Bin, Int};
use crate::arguments::Arguments;
use crate::{Sample, Scope, hash};

const AVALANCHE: &str = "([AVALANCHE])";

pub const CONVERTERS: &[ConverterKeyword] = &[
    converter(
        "crc32",
        AVALANCHE,
        Int,
        "The CRC-32 of gzip. With 1, its bits are mixed once more.",
        |arguments| small(arguments, hash::crc32),
    ),
    converter("crc32c", AVALANCHE, Int, "The same, with Castagnoli's polynomial.", |arguments| {
        small(arguments, hash::crc32c)
    }),
    converter("djb2", AVALANCHE, Int, "The 32-bit DJB2 hash.", |arguments| {
        small(arguments, hash::djb2)
    }),
    converter("sdbm", AVALANCHE, Int, "The 32-bit SDBM hash.", |arguments| {
        small(arguments, hash::sdbm)
    }),
    converter("wt6", AVALANCHE, Int, "The 32-bit WT6 hash.", |arguments| {
        small(arguments, hash::wt6)
    }),
    converter("xxh3", "([SEED])", Int, "The 64-bit XXH3 hash, signed.", |arguments| {
        seeded(arguments, xxh3::xxh3_64_with_seed)
    }),
    converter("xxh32", "([SEED])", Int, "The XXH32 hash.", |arguments| {
        seeded(arguments, |bytes, seed| xxh32::xxh32(bytes, seed as u32).into())
    }),
    converter("xxh64", "([SEED])", Int, "The XXH64 hash, signed.", |arguments| {
        seeded(arguments, xxh64::xxh64)
    }),
    converter("sha1", "", Bin, "The SHA-1 digest.", |_| digest(Algorithm::of::<sha1::Sha1>())),
    converter(
        "sha2",
        "([BITS])",
        Bin,
        "The SHA-2 digest of 224, 256 (the default), 384 or 512 bits.",
        |arguments| {
            let sizes = [
                ("", "sha256"),
                ("224", "sha224"),
                ("256", "sha256"),
                ("384", "sha384"),
                ("512", "sha512"),
            ];
            digest(Algorithm::named(arguments.choice(0, &sizes)?)?)
        },
    ),
    converter(
        "digest",
        "(ALGORITHM)",
        Bin,
        "The digest by MD5, SHA-1, SHA-2 or SHA-3, named like `sha256` or `sha3-512`.",
        |arguments| digest(Algorithm::named(arguments.text(0)?)?),
    ),
    converter(
        "hmac",
        "(ALGORITHM,KEY)",
        Bin,
        "The HMAC with such a digest. The key is in Base64, and may be in a variable.",
        |arguments| {
            let (algorithm, key) =
                (Algorithm::named(arguments.text(0)?)?, Encoded::new(arguments, 1)?);
            binary(move |scope, input| {
                (algorithm.sign)(scope, key.get(scope)?, input).map(Sample::Bin)
            })
        },
    ),
];

fn small(arguments: &Arguments, function: fn(&[u8]) -> u32) -> Made {
    let mixes = arguments.optional_integer(0, i64::MIN..=i64::MAX)?.unwrap_or(0) != 0;
    binary(move |_, input| {
        let value = function(input);
        Some(Sample::Int(if mixes { hash::avalanche(value) } else { value }.into()))
    })
}

fn seeded(arguments: &Arguments, function: fn(&[u8], u64) -> u64) -> Made {
    let seed = arguments.optional_integer(0, i64::MIN..=i64::MAX)?.unwrap_or(0) as u64;
    binary(move |_, input| Some(Sample::Int(function(input, seed) as i64)))
}

fn digest(algorithm: Algorithm) -> Made {
    binary(move |scope, input| Some(Sample::Bin((algorithm.digest)(scope, input))))
}

/// Takes a key and a message.
type Sign = for<'a> fn(&Scope<'a>, &[u8], &[u8]) -> Option<&'a [u8]>;

#[derive(Clone, Copy)]
struct Algorithm {
    digest: for<'a> fn(&Scope<'a>, &[u8]) -> &'a [u8],
    sign: Sign,
}

const ALGORITHMS: [(&str, Algorithm); 12] = [
    ("md5", Algorithm::of::<md5::Md5>()),
    ("sha1", Algorithm::of::<sha1::Sha1>()),
    ("sha224", Algorithm::of::<sha2::Sha224>()),
    ("sha256", Algorithm::of::<sha2::Sha256>()),
    ("sha384", Algorithm::of::<sha2::Sha384>()),
    ("sha512", Algorithm::of::<sha2::Sha512>()),
    ("sha512-224", Algorithm::of::<sha2::Sha512_224>()),
    ("sha512-256", Algorithm::of::<sha2::Sha512_256>()),
    ("sha3-224", Algorithm::of::<sha3::Sha3_224>()),
    ("sha3-256", Algorithm::of::<sha3::Sha3_256>()),
    ("sha3-384", Algorithm::of::<sha3::Sha3_384>()),
    ("sha3-512", Algorithm::of::<sha3::Sha3_512>()),
];

impl Algorithm {
    const fn of<D: Digest + BlockSizeUser>() -> Self {
        Self {
            digest: |scope, input| scope.copy(&D::digest(input)),
            sign: |scope, key, input| {
                let mac = SimpleHmac::<D>::new_from_slice(key).ok()?;
                Some(scope.copy(&mac.chain_update(input).finalize().into_bytes()))
            },
        }
    }

    /// Takes OpenSSL's other spellings too, such as `SHA2-256` and `SHA-512/256`.
    fn named(name: &str) -> Result<Self, Invalid> {
        let plain = name
            .to_ascii_lowercase()
            .replace("sha2-", "sha")
            .replace("sha-", "sha")
            .replace('/', "-");
        ALGORITHMS.iter().find(|(known, _)| *known == plain).map(|(_, found)| *found).ok_or_else(
            || {
                let names = alternatives(ALGORITHMS.iter().map(|(name, _)| *name));
                Invalid::new(format!("the digest `{name}` is not supported"))
                    .help(format!("use {names}"))
            },
        )
    }
}
