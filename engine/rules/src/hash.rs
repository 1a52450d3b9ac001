//! Small hash functions whose exact values configurations rely on.

pub fn sdbm(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0u32, |hash, &byte| hash.wrapping_mul(65599).wrapping_add(byte.into()))
}

/// Bob Jenkins's six-shift integer hash, spread by a large prime.
pub fn avalanche(mut hash: u32) -> u32 {
    hash = hash.wrapping_add(0x7ed5_5d16).wrapping_add(hash << 12);
    hash = (hash ^ 0xc761_c23c) ^ (hash >> 19);
    hash = hash.wrapping_add(0x1656_67b1).wrapping_add(hash << 5);
    hash = hash.wrapping_add(0xd3a2_646c) ^ (hash << 9);
    hash = hash.wrapping_add(0xfd70_46c5).wrapping_add(hash << 3);
    hash = (hash ^ 0xb55a_4f09) ^ (hash >> 16);
    hash.wrapping_mul(3_221_225_473)
}

pub fn djb2(bytes: &[u8]) -> u32 {
    bytes.iter().fold(5381u32, |hash, &byte| hash.wrapping_mul(33).wrapping_add(byte.into()))
}

/// Two words take in each byte, and swap places under rotations that depend on their last values.
pub fn wt6(bytes: &[u8]) -> u32 {
    let start = ([0xa53c_965a_u32, 0x5ca6_953a], [6, 18]);
    let ([left, right], _) = bytes.iter().fold(start, |([left, right], turns), &byte| {
        let words = [
            (!right.wrapping_add(byte.into())).rotate_left(turns[0]),
            (!(left ^ u32::from(byte))).rotate_left(turns[1]),
        ];
        let mixed = (words[0] >> 16 ^ words[1]) & 0xffff;
        (words, [mixed & 31, mixed >> 11])
    });
    left ^ right
}

pub fn crc32(bytes: &[u8]) -> u32 {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    CRC.checksum(bytes)
}

pub fn crc32c(bytes: &[u8]) -> u32 {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
    CRC.checksum(bytes)
}
