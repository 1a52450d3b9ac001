//! Distinguished names as text. Separators inside values are escaped, so that no value can pass
//! for a further attribute.

use std::borrow::Cow;
use std::fmt::Write;

use x509_parser::asn1_rs::Tag;
use x509_parser::x509::{AttributeTypeAndValue, X509Name};

const ATTRIBUTES: [(&str, &str); 27] = [
    ("2.5.4.3", "CN"),
    ("2.5.4.4", "SN"),
    ("2.5.4.5", "serialNumber"),
    ("2.5.4.6", "C"),
    ("2.5.4.7", "L"),
    ("2.5.4.8", "ST"),
    ("2.5.4.9", "street"),
    ("2.5.4.10", "O"),
    ("2.5.4.11", "OU"),
    ("2.5.4.12", "title"),
    ("2.5.4.13", "description"),
    ("2.5.4.15", "businessCategory"),
    ("2.5.4.17", "postalCode"),
    ("2.5.4.41", "name"),
    ("2.5.4.42", "GN"),
    ("2.5.4.43", "initials"),
    ("2.5.4.44", "generationQualifier"),
    ("2.5.4.46", "dnQualifier"),
    ("2.5.4.65", "pseudonym"),
    ("2.5.4.72", "role"),
    ("2.5.4.97", "organizationIdentifier"),
    ("0.9.2342.19200300.100.1.1", "UID"),
    ("0.9.2342.19200300.100.1.25", "DC"),
    ("1.2.840.113549.1.9.1", "emailAddress"),
    ("1.2.840.113549.1.9.2", "unstructuredName"),
    ("1.3.6.1.4.1.311.60.2.1.2", "jurisdictionST"),
    ("1.3.6.1.4.1.311.60.2.1.3", "jurisdictionC"),
];

/// The subject or the issuer of a certificate.
#[derive(Clone, Copy)]
pub struct Name<'a>(pub(crate) &'a X509Name<'a>);

impl<'a> Name<'a> {
    /// The values of one attribute, in order. It is named as in `CN`, or by its dotted identifier.
    pub fn values(self, attribute: &str) -> impl Iterator<Item = Cow<'a, str>> {
        let attributes = self.0.iter_attributes();
        attributes.filter(move |own| label(own).eq_ignore_ascii_case(attribute)).map(value)
    }

    /// As `/C=FR/CN=name`.
    pub fn one_line(self) -> String {
        let mut text = String::new();
        for attribute in self.0.iter_attributes() {
            _ = write!(text, "/{}=", label(attribute));
            for c in value(attribute).chars() {
                match c {
                    '/' | '\\' => text.extend(['\\', c]),
                    _ if c.is_control() => _ = write!(text, "\\x{:02X}", u32::from(c)),
                    _ => text.push(c),
                }
            }
        }
        text
    }

    /// As `C = FR, CN = name`.
    pub(crate) fn spaced(self) -> String {
        let parts = self.0.iter_attributes().map(|own| format!("{} = {}", label(own), value(own)));
        parts.collect::<Vec<_>>().join(", ").replace(char::is_control, ".")
    }

    /// As `CN=name,C=FR`, by RFC 2253.
    pub fn rfc2253(self) -> String {
        let attribute = |own| format!("{}={}", label(own), escape(&value(own)));
        let part = |part: &'a x509_parser::x509::RelativeDistinguishedName| {
            part.iter().map(attribute).collect::<Vec<_>>().join("+")
        };
        let mut parts: Vec<_> = self.0.iter().map(part).collect();
        parts.reverse();
        parts.join(",")
    }
}

fn label(attribute: &AttributeTypeAndValue) -> Cow<'static, str> {
    let id = attribute.attr_type().to_id_string();
    let known = ATTRIBUTES.iter().find(|(own, _)| *own == id);
    known.map_or(Cow::Owned(id), |&(_, label)| Cow::Borrowed(label))
}

fn value<'a>(attribute: &'a AttributeTypeAndValue) -> Cow<'a, str> {
    let bytes = attribute.as_slice();
    if attribute.attr_value().tag() == Tag::BmpString {
        let units: Vec<_> = ringway_protocols::tls::numbers(bytes).collect();
        return String::from_utf16_lossy(&units).into();
    }
    let latin1 = |_| bytes.iter().copied().map(char::from).collect();
    str::from_utf8(bytes).map_or_else(latin1, Cow::Borrowed)
}

fn escape(value: &str) -> String {
    let mut text = String::new();
    for (at, byte) in value.bytes().enumerate() {
        let at_edge = (at == 0 && b"# ".contains(&byte)) || (at + 1 == value.len() && byte == b' ');
        match byte {
            _ if at_edge || b",+\"\\<>;".contains(&byte) => text.extend(['\\', byte.into()]),
            b' '..=b'~' => text.push(byte.into()),
            _ => _ = write!(text, "\\{byte:02X}"),
        }
    }
    text
}
