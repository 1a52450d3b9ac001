//! Deflate (RFC 1951) at level 1: greedy matching and the fixed Huffman code, one piece at a time.
//!
//! It keeps nothing between pieces, so a stream that waits holds no memory. zlib-rs keeps about
//! 300 KiB for each stream, and is no faster at its own level 1: see `docs/compression.md`.

/// Positions are 16 bits, and a stored block holds at most this.
pub const MAX_PIECE_BYTES: usize = u16::MAX as usize;

const WINDOW: usize = 32 << 10;
const MIN_MATCH: usize = 4;
const MAX_MATCH: usize = 258;
const HASH_BITS: u32 = 13;
const END_OF_BLOCK: usize = 256;
const STORED_HEADER_BYTES: usize = 5;

/// Appends blocks that hold `piece` and end on a byte, so that a decoder can give all of it.
pub fn compress(piece: &[u8], is_last: bool, out: &mut Vec<u8>) {
    assert!(piece.len() <= MAX_PIECE_BYTES);
    let start = out.len();
    // No byte takes more than nine bits.
    out.resize(start + piece.len() + piece.len() / 8 + 24, 0);
    let mut bits = Bits { out: &mut out[start..], at: 0, word: 0, count: 0 };
    bits.put((0b010 | u32::from(is_last), 3));
    write_symbols(piece, &mut bits);
    bits.put(symbol(END_OF_BLOCK));
    if !is_last {
        bits.put((0, 3));
    }
    let len = bits.at + usize::from(bits.count > 0);
    out.truncate(start + len);
    if !is_last {
        out.extend_from_slice(&[0, 0, 0xff, 0xff]);
    }
    if out.len() - start > piece.len() + STORED_HEADER_BYTES {
        out.truncate(start);
        store(piece, is_last, out);
    }
}

/// Appends `piece` as one block that is not compressed.
pub fn store(piece: &[u8], is_last: bool, out: &mut Vec<u8>) {
    assert!(piece.len() <= MAX_PIECE_BYTES);
    let len = piece.len() as u16;
    out.push(is_last.into());
    out.extend_from_slice(&len.to_le_bytes());
    out.extend_from_slice(&(!len).to_le_bytes());
    out.extend_from_slice(piece);
}

#[inline(always)]
fn write_symbols(piece: &[u8], bits: &mut Bits) {
    let (mut latest, mut at) = ([0u16; 1 << HASH_BITS], 0);
    while let Some(word) = piece[at..].first_chunk::<MIN_MATCH>() {
        let slot = u32::from_le_bytes(*word).wrapping_mul(0x9e37_79b1) >> (32 - HASH_BITS);
        let earlier = usize::from(std::mem::replace(&mut latest[slot as usize], at as u16));
        let distance = at - earlier;
        if piece[earlier..].first_chunk() == Some(word) && (1..=WINDOW).contains(&distance) {
            let ahead = &piece[at + MIN_MATCH..piece.len().min(at + MAX_MATCH)];
            let len = MIN_MATCH + common_len(&piece[earlier + MIN_MATCH..], ahead);
            let (first, second) = (LENGTHS[len], distance_code(distance));
            bits.put((first.0 | second.0 << first.1, first.1 + second.1));
            at += len;
        } else {
            bits.put(LITERALS[usize::from(word[0])]);
            at += 1;
        }
    }
    piece[at..].iter().for_each(|&byte| bits.put(LITERALS[usize::from(byte)]));
}

#[inline(always)]
fn common_len(earlier: &[u8], ahead: &[u8]) -> usize {
    let mut len = 0;
    for (old, new) in earlier.as_chunks().0.iter().zip(ahead.as_chunks().0) {
        let difference = u64::from_le_bytes(*old) ^ u64::from_le_bytes(*new);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + earlier[len..].iter().zip(&ahead[len..]).take_while(|(old, new)| old == new).count()
}

/// Bits in the order in which they are written, and how many.
type Code = (u32, u32);

struct Bits<'a> {
    out: &'a mut [u8],
    at: usize,
    /// Fewer than eight bits, which are also at `out[at]` already.
    word: u64,
    count: u32,
}

impl Bits<'_> {
    /// Always stores eight bytes, which is cheaper than a branch.
    #[inline(always)]
    fn put(&mut self, (code, len): Code) {
        self.word |= u64::from(code) << self.count;
        self.count += len;
        self.out[self.at..self.at + 8].copy_from_slice(&self.word.to_le_bytes());
        self.at += self.count as usize / 8;
        self.word >>= self.count & !7;
        self.count &= 7;
    }
}

/// The fixed code of a literal or a length (RFC 1951, 3.2.6).
const fn symbol(value: usize) -> Code {
    let (code, len) = match value as u32 {
        value @ 0..144 => (0x30 + value, 8),
        value @ 144..256 => (0x190 + value - 144, 9),
        value @ 256..280 => (value - 256, 7),
        value => (0xc0 + value - 280, 8),
    };
    (code.reverse_bits() >> (32 - len), len)
}

macro_rules! table {
    ($len:expr, |$index:ident| $entry:expr) => {{
        let (mut table, mut $index) = ([(0, 0); $len], 0);
        while $index < table.len() {
            table[$index] = $entry;
            $index += 1;
        }
        table
    }};
}

static LITERALS: [Code; 256] = table!(256, |byte| symbol(byte));
static DISTANCES: [Code; 32] = table!(32, |class| ((class as u32).reverse_bits() >> 27, 5));

/// Each with its extra bits.
static LENGTHS: [Code; MAX_MATCH + 1] = table!(MAX_MATCH + 1, |len| {
    let offset = len.saturating_sub(3) as u32;
    let extra = (offset | 4).ilog2() - 2;
    let (code, bits) = symbol((257 + 4 * extra + (offset >> extra)) as usize);
    if len == MAX_MATCH {
        symbol(285)
    } else {
        (code | (offset & ((1 << extra) - 1)) << bits, bits + extra)
    }
});

#[inline(always)]
fn distance_code(distance: usize) -> Code {
    let offset = distance as u32 - 1;
    let extra = (offset | 2).ilog2() - 1;
    let (code, bits) = DISTANCES[(2 * extra + (offset >> extra)) as usize % DISTANCES.len()];
    (code | (offset & ((1 << extra) - 1)) << bits, bits + extra)
}
