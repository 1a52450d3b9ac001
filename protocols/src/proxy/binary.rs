//! Version 2: binary, with extensions.

use std::net::{IpAddr, SocketAddr};

use super::{Endpoints, Error, Header, tlv};

pub(super) const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const FIXED_BYTES: usize = 16;
const LOCAL: u8 = 0x20;
const PROXY: u8 = 0x21;
const TCP_V4: u8 = 0x11;
const TCP_V6: u8 = 0x21;

static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);

/// Writes a version 2 header.
pub struct Builder<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> Builder<'a> {
    /// Begins a header for a connection that is passed on. `None` is one with no IP addresses.
    pub fn new(endpoints: Option<Endpoints>, out: &'a mut Vec<u8>) -> Self {
        let Some(endpoints) = endpoints else { return Self::begin(PROXY, 0, out) };
        let (source, destination) = endpoints.ips();
        let builder = Self::begin(PROXY, if source.is_ipv4() { TCP_V4 } else { TCP_V6 }, out);
        for ip in [source, destination] {
            match ip {
                IpAddr::V4(ip) => builder.out.extend(ip.octets()),
                IpAddr::V6(ip) => builder.out.extend(ip.octets()),
            }
        }
        builder.out.extend(endpoints.source.port().to_be_bytes());
        builder.out.extend(endpoints.destination.port().to_be_bytes());
        builder
    }

    /// Begins a header for a connection of the sender's own, such as a health check.
    pub fn local(out: &'a mut Vec<u8>) -> Self {
        Self::begin(LOCAL, 0, out)
    }

    pub fn add(&mut self, kind: u8, value: &[u8]) {
        self.add_with(kind, |builder| builder.extend(value));
    }

    /// Adds an extension whose value is all that `write` adds, further extensions included.
    pub fn add_with(&mut self, kind: u8, write: impl FnOnce(&mut Self)) {
        self.out.extend([kind, 0, 0]);
        let start = self.out.len();
        write(self);
        self.set_length(start);
    }

    /// Adds plain bytes to the value that is being written.
    pub fn extend(&mut self, bytes: &[u8]) {
        self.out.extend_from_slice(bytes);
    }

    /// Ends the header. `None` if it has outgrown its 65,535 bytes, and must not be sent.
    #[must_use]
    pub fn finish(mut self, with_checksum: bool) -> Option<()> {
        if with_checksum {
            self.add(tlv::CRC32C, &[0; 4]);
        }
        u16::try_from(self.out.len() - self.start - FIXED_BYTES).ok()?;
        self.set_length(self.start + FIXED_BYTES);
        if with_checksum {
            let (checksum, end) = (CRC.checksum(&self.out[self.start..]), self.out.len());
            self.out[end - 4..].copy_from_slice(&checksum.to_be_bytes());
        }
        Some(())
    }

    fn begin(command: u8, family: u8, out: &'a mut Vec<u8>) -> Self {
        let start = out.len();
        out.extend_from_slice(SIGNATURE);
        out.extend([command, family, 0, 0]);
        Self { out, start }
    }

    /// Writes the length of all from `start` on into the two bytes before it.
    fn set_length(&mut self, start: usize) {
        let len = (self.out.len() - start) as u16;
        self.out[start - 2..start].copy_from_slice(&len.to_be_bytes());
    }
}

pub(super) fn parse(input: &[u8]) -> Result<Option<Header<'_>>, Error> {
    let Some(&[.., command, family, high, low]) = input.first_chunk::<FIXED_BYTES>() else {
        return Ok(None);
    };
    if !matches!(command, LOCAL | PROXY) {
        return Err(Error::Malformed);
    }
    let len = FIXED_BYTES + usize::from(u16::from_be_bytes([high, low]));
    let Some(header) = input.get(..len) else { return Ok(None) };
    let address_bytes = match (family >> 4, family & 0xf) {
        _ if command == LOCAL => return Ok(Some(Header { len, endpoints: None, tlvs: &[] })),
        (4.., _) | (_, 3..) => return Err(Error::UnknownProtocol),
        (0, _) => 0,
        (1, _) => 12,
        (2, _) => 36,
        (3, _) => 216,
    };
    let (addresses, tlvs) =
        header[FIXED_BYTES..].split_at_checked(address_bytes).ok_or(Error::Malformed)?;
    let endpoints = match family {
        TCP_V4 => endpoints::<4>(addresses),
        TCP_V6 => endpoints::<16>(addresses),
        _ => None,
    };
    match validate(header, tlvs) {
        // Without a family, the sender may have put any address where the extensions would begin.
        false if address_bytes == 0 => Ok(Some(Header { len, endpoints, tlvs: &[] })),
        false => Err(Error::Malformed),
        true => Ok(Some(Header { len, endpoints, tlvs })),
    }
}

fn endpoints<const N: usize>(bytes: &[u8]) -> Option<Endpoints>
where
    IpAddr: From<[u8; N]>,
{
    let (source, bytes) = bytes.split_first_chunk::<N>()?;
    let (destination, bytes) = bytes.split_first_chunk::<N>()?;
    let &[a, b, c, d] = bytes.first_chunk()?;
    Some(Endpoints {
        source: SocketAddr::new((*source).into(), u16::from_be_bytes([a, b])),
        destination: SocketAddr::new((*destination).into(), u16::from_be_bytes([c, d])),
    })
}

/// Whether `tlvs`, the end of `header`, are whole and within their limits, and any checksum is right.
fn validate(header: &[u8], tlvs: &[u8]) -> bool {
    let (mut end, mut is_checked) = (header.len() - tlvs.len(), false);
    let are_sound = tlv::iter(tlvs).all(|(kind, value)| {
        end += 3 + value.len();
        match kind {
            tlv::AUTHORITY => value.len() <= tlv::MAX_AUTHORITY_BYTES,
            tlv::UNIQUE_ID => value.len() <= tlv::MAX_UNIQUE_ID_BYTES,
            tlv::CRC32C if value.len() != 4 || std::mem::replace(&mut is_checked, true) => false,
            tlv::CRC32C => {
                let mut digest = CRC.digest();
                for part in [&header[..end - 4], &[0; 4], &header[end..]] {
                    digest.update(part);
                }
                digest.finalize().to_be_bytes() == value
            }
            _ => true,
        }
    });
    are_sound && end == header.len()
}
