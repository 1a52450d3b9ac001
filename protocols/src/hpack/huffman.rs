//! The Huffman code of RFC 7541, appendix B. It is canonical, so its lengths define it.

use super::Error;

/// The length of the code of each byte, and last of the end symbol.
const LENGTHS: [u8; 257] = [
    13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28,
    28, 28, 28, 28, 28, 28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5,
    5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7,
    7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6,
    6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23, 22,
    23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22,
    21, 20, 22, 22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20,
    22, 22, 22, 23, 22, 22, 23, 26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19,
    21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22,
    22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26, 30,
];
const LONGEST: usize = 30;
/// One look-up reads this many bits, which hold two of the common symbols.
const STEP_BITS: u32 = 12;

static CODE: Code = Code::new();
static STEPS: [Step; 1 << STEP_BITS] = steps();

/// Appends the decoding of `input` to `out`. After an error, what was appended means nothing.
pub fn decode(input: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
    let start = out.len();
    // No code is shorter than five bits, and each step writes two bytes.
    out.resize(start + input.len() * 8 / 5 + 2, 0);
    let len = decode_into(input, &mut out[start..])?;
    out.truncate(start + len);
    Ok(())
}

fn decode_into(input: &[u8], out: &mut [u8]) -> Result<usize, Error> {
    let (mut source, mut left, mut end) = (Bits::new(input), input.len() * 8, 0);
    loop {
        source.refill();
        let before = left;
        // Four steps fit what one refill gives. One without symbols changes nothing.
        if left >= 4 * STEP_BITS as usize
            && let Some(window) = out[end..].first_chunk_mut::<9>()
        {
            // The sum of the steps holds that of their lengths, and that of their counts.
            let mut sum = Step(0);
            for _ in 0..4 {
                let step = source.step();
                source.bits = source.bits.wrapping_shl(step.0);
                window[sum.count() % 8..][..2].copy_from_slice(&step.symbols());
                sum.0 = sum.0.wrapping_add(step.0);
            }
            source.count -= sum.bits();
            (left, end) = (left - sum.bits() as usize, end + sum.count());
        } else {
            let mut step = source.step();
            while (1..=left.min(source.count as usize)).contains(&(step.bits() as usize)) {
                source.skip(step.bits());
                out[end..end + 2].copy_from_slice(&step.symbols());
                (left, end) = (left - step.bits() as usize, end + step.count());
                step = source.step();
            }
        }
        if left < 8 && source.count >= 8 && source.bits >> 56 == 0xff {
            return Ok(end);
        }
        if left == before {
            let (symbol, length) = CODE.first_symbol((source.bits >> 32) as u32);
            left = left.checked_sub(length as usize).ok_or(Error::Huffman)?;
            source.skip(length);
            out[end] = u8::try_from(symbol).map_err(|_| Error::Huffman)?;
            end += 1;
        }
    }
}

/// The bits of an input, and past its end ones, as padding is.
struct Bits<'a> {
    /// The next `count` bits, from the top. Those below are the ones that follow, or zero.
    bits: u64,
    count: u32,
    rest: &'a [u8],
    /// The last eight bytes of the input.
    tail: u64,
}

impl<'a> Bits<'a> {
    #[inline]
    fn new(input: &'a [u8]) -> Self {
        let tail = match input.last_chunk() {
            Some(bytes) => u64::from_be_bytes(*bytes),
            None => input.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        Self { bits: 0, count: 0, rest: input, tail }
    }

    /// Makes at least 56 bits available. Where it loads from does not depend on the steps just
    /// taken, so the load overlaps them.
    #[inline]
    fn refill(&mut self) {
        let word = match self.rest.first_chunk() {
            Some(bytes) => u64::from_be_bytes(*bytes),
            None => !(!self.tail).unbounded_shl(64 - 8 * self.rest.len() as u32),
        };
        self.bits |= word >> self.count;
        self.rest = self.rest.get((63 - self.count as usize) / 8..).unwrap_or_default();
        self.count |= 56;
    }

    #[inline]
    fn step(&self) -> Step {
        STEPS[(self.bits >> (64 - STEP_BITS)) as usize]
    }

    #[inline]
    fn skip(&mut self, count: u32) {
        (self.bits, self.count) = (self.bits << count, self.count - count);
    }
}

/// Appends the encoding of `input` to `out`.
pub fn encode(input: &[u8], out: &mut Vec<u8>) {
    let (mut bits, mut count) = (0_u64, 0);
    for symbol in input.iter().map(|&byte| usize::from(byte)) {
        bits = bits << LENGTHS[symbol] | u64::from(CODE.codes[symbol]);
        count += LENGTHS[symbol];
        while count >= 8 {
            count -= 8;
            out.push((bits >> count) as u8);
        }
    }
    if count > 0 {
        out.push((bits << (8 - count)) as u8 | 0xff >> count);
    }
}

struct Code {
    codes: [u32; 257],
    /// The symbols, in the order of their codes.
    sorted: [u16; 257],
    /// For each length: the code after its last, and that code's place in `sorted`.
    ends: [(u32, u32); LONGEST + 1],
}

impl Code {
    const fn new() -> Self {
        let mut code = Self { codes: [0; 257], sorted: [0; 257], ends: [(0, 0); LONGEST + 1] };
        let (mut length, mut next, mut place) = (1, 0, 0);
        while length <= LONGEST {
            next <<= 1;
            let mut symbol = 0;
            while symbol < LENGTHS.len() {
                if LENGTHS[symbol] as usize == length {
                    code.codes[symbol] = next;
                    code.sorted[place] = symbol as u16;
                    (next, place) = (next + 1, place + 1);
                }
                symbol += 1;
            }
            code.ends[length] = (next, place as u32);
            length += 1;
        }
        code
    }

    /// The symbol at the top of `bits`, and its length. The code is complete, so there is one.
    const fn first_symbol(&self, bits: u32) -> (u16, u32) {
        let mut length = 5;
        while bits >> (32 - length) >= self.ends[length].0 {
            length += 1;
        }
        let (end, place) = self.ends[length];
        (self.sorted[(place - (end - (bits >> (32 - length)))) as usize], length as u32)
    }
}

/// The whole symbols in [`STEP_BITS`] bits. From its lowest byte: their length, their count, and them.
#[derive(Clone, Copy)]
struct Step(u32);

impl Step {
    #[inline]
    fn bits(self) -> u32 {
        self.0 & 0xff
    }

    #[inline]
    fn count(self) -> usize {
        usize::from((self.0 >> 8) as u8)
    }

    #[inline]
    fn symbols(self) -> [u8; 2] {
        ((self.0 >> 16) as u16).to_le_bytes()
    }
}

const fn steps() -> [Step; 1 << STEP_BITS] {
    let code = Code::new();
    let mut steps = [Step(0); 1 << STEP_BITS];
    let mut index = 0;
    while index < steps.len() {
        let bits = (index as u32) << (32 - STEP_BITS);
        let (first, length) = code.first_symbol(bits);
        if length <= STEP_BITS {
            let (second, more) = code.first_symbol(bits << length);
            let (count, bits) =
                if length + more <= STEP_BITS { (2, length + more) } else { (1, length) };
            steps[index] = Step(u32::from_le_bytes([bits as u8, count, first as u8, second as u8]));
        }
        index += 1;
    }
    steps
}
