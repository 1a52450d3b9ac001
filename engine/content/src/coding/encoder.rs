//! One body's encoder, of any coding.

use std::io::{self, Write};

use ringway_config::Algorithm;

use super::quick;

/// No name and no time, from Unix.
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];
const ZLIB_HEADER: [u8; 2] = [0x78, 0x01];
/// Brotli's and zstd's windows are 128 KiB. Their own defaults take megabytes for each stream.
const WINDOW_BITS: u32 = 17;

/// Each piece that goes in comes out whole: a decoder needs nothing later to give it.
pub struct Encoder {
    method: Method,
    wrapper: Wrapper,
    has_begun: bool,
}

enum Method {
    Identity,
    Quick,
    Deflate(Box<flate2::write::DeflateEncoder<Vec<u8>>>),
    /// `None` once it has ended.
    Brotli(Option<Box<brotli::CompressorWriter<Vec<u8>>>>),
    Zstd(Box<zstd::stream::write::Encoder<'static, Vec<u8>>>),
}

enum Wrapper {
    None,
    /// With the length so far, modulo 2³².
    Gzip(crc32fast::Hasher, u32),
    Zlib(adler2::Adler32),
}

impl Encoder {
    /// The most that [`Self::encode`] takes at once.
    pub const MAX_PIECE_BYTES: usize = quick::MAX_PIECE_BYTES;

    /// Whether such an encoder holds memory between pieces.
    pub fn has_state(algorithm: Algorithm, level: u8) -> bool {
        match algorithm {
            Algorithm::Identity => false,
            Algorithm::Brotli | Algorithm::Zstd => true,
            Algorithm::Gzip | Algorithm::Deflate | Algorithm::RawDeflate => level > 1,
        }
    }

    /// `level` is from 1 to 9.
    pub fn new(algorithm: Algorithm, level: u8) -> io::Result<Self> {
        let method = match algorithm {
            Algorithm::Identity => Method::Identity,
            Algorithm::Brotli => {
                let writer =
                    brotli::CompressorWriter::new(Vec::new(), 0, level.into(), WINDOW_BITS);
                Method::Brotli(Some(writer.into()))
            }
            Algorithm::Zstd => {
                use zstd::zstd_safe::CParameter::{ChainLog, HashLog, WindowLog};
                let mut writer = zstd::stream::write::Encoder::new(Vec::new(), level.into())?;
                [WindowLog(WINDOW_BITS), HashLog(15), ChainLog(15)]
                    .into_iter()
                    .try_for_each(|parameter| writer.set_parameter(parameter))?;
                Method::Zstd(writer.into())
            }
            _ if level <= 1 => Method::Quick,
            _ => {
                let level = flate2::Compression::new(level.into());
                Method::Deflate(flate2::write::DeflateEncoder::new(Vec::new(), level).into())
            }
        };
        let wrapper = match algorithm {
            Algorithm::Gzip => Wrapper::Gzip(crc32fast::Hasher::new(), 0),
            Algorithm::Deflate => Wrapper::Zlib(adler2::Adler32::new()),
            _ => Wrapper::None,
        };
        Ok(Self { method, wrapper, has_begun: false })
    }

    /// Whether it can pass a piece on as it is, in the middle of a body.
    pub fn can_bypass(&self) -> bool {
        matches!(self.method, Method::Quick | Method::Deflate(_))
    }

    /// Appends the coded form of `piece` to `out`. Where it can, `bypasses` saves the work.
    pub fn encode(
        &mut self,
        piece: &[u8],
        (is_last, bypasses): (bool, bool),
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        self.wrapper.take_in(piece, is_first, out);
        match &mut self.method {
            Method::Identity => out.extend_from_slice(piece),
            Method::Quick if bypasses => quick::store(piece, is_last, out),
            Method::Quick => quick::compress(piece, is_last, out),
            Method::Deflate(writer) if bypasses => {
                // The decoder's window now holds bytes that the encoder has not seen.
                writer.reset(Vec::new())?;
                quick::store(piece, is_last, out);
            }
            Method::Deflate(writer) => {
                writer.write_all(piece)?;
                if is_last { writer.try_finish() } else { writer.flush() }?;
                out.append(writer.get_mut());
            }
            Method::Brotli(slot) => {
                let mut writer = slot.take().ok_or(io::ErrorKind::BrokenPipe)?;
                writer.write_all(piece)?;
                if is_last {
                    out.append(&mut writer.into_inner());
                } else {
                    writer.flush()?;
                    out.append(slot.insert(writer).get_mut());
                }
            }
            Method::Zstd(writer) => {
                writer.write_all(piece)?;
                if is_last { writer.do_finish() } else { writer.flush() }?;
                out.append(writer.get_mut());
            }
        }
        if is_last {
            self.wrapper.finish(out);
        }
        Ok(())
    }
}

impl Wrapper {
    fn take_in(&mut self, piece: &[u8], is_first: bool, out: &mut Vec<u8>) {
        let header: &[u8] = match self {
            Self::None => &[],
            Self::Gzip(sum, len) => {
                sum.update(piece);
                *len = len.wrapping_add(piece.len() as u32);
                &GZIP_HEADER
            }
            Self::Zlib(sum) => {
                sum.write_slice(piece);
                &ZLIB_HEADER
            }
        };
        if is_first {
            out.extend_from_slice(header);
        }
    }

    fn finish(&self, out: &mut Vec<u8>) {
        match self {
            Self::None => {}
            Self::Gzip(sum, len) => {
                out.extend([sum.clone().finalize(), *len].into_iter().flat_map(u32::to_le_bytes))
            }
            Self::Zlib(sum) => out.extend(sum.checksum().to_be_bytes()),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    /// Noise, with repeats of every length and distance.
    fn sample(random: &mut fastrand::Rng, len: usize) -> Vec<u8> {
        let mut bytes = vec![random.u8(..)];
        while bytes.len() < len {
            let reach = 1 << random.u32(..17);
            let distance = random.usize(1..=bytes.len().min(reach));
            (0..random.usize(..300)).for_each(|_| bytes.push(bytes[bytes.len() - distance]));
            (0..random.usize(..40)).for_each(|_| bytes.push(random.u8(..)));
        }
        bytes.truncate(len);
        bytes
    }

    fn decoder(algorithm: Algorithm, coded: &[u8]) -> Box<dyn Read + '_> {
        match algorithm {
            Algorithm::Identity => Box::new(coded),
            Algorithm::Gzip => Box::new(flate2::read::GzDecoder::new(coded)),
            Algorithm::Deflate => Box::new(flate2::read::ZlibDecoder::new(coded)),
            Algorithm::RawDeflate => Box::new(flate2::read::DeflateDecoder::new(coded)),
            Algorithm::Brotli => Box::new(brotli::Decompressor::new(coded, 4096)),
            Algorithm::Zstd => Box::new(zstd::Decoder::new(coded).unwrap()),
        }
    }

    #[test]
    fn every_piece_can_be_decoded_before_the_next_and_the_whole_ends_well() {
        for seed in 0..96 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (algorithm, level) =
                (Algorithm::ALL[seed as usize % 6].1, [1, 1, 1, 4][seed as usize / 6 % 4]);
            let mut encoder = Encoder::new(algorithm, level).unwrap();
            let (mut plain, mut coded) = (Vec::new(), Vec::new());
            for left in (0..4).rev() {
                let len = [0, 1, 5, 300, 9000, Encoder::MAX_PIECE_BYTES][random.usize(..6)];
                let mut piece = sample(&mut random, len);
                if random.u8(..5) == 0 {
                    random.fill(&mut piece);
                }
                encoder.encode(&piece, (left == 0, random.u8(..5) == 0), &mut coded).unwrap();
                plain.extend(piece);
                let mut decoded = vec![0; plain.len()];
                decoder(algorithm, &coded).read_exact(&mut decoded).unwrap();
                assert!(decoded == plain, "seed {seed}");
            }
            let len = decoder(algorithm, &coded).read_to_end(&mut Vec::new()).unwrap();
            assert_eq!(len, plain.len(), "seed {seed}");
        }
    }
}
