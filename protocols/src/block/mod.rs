//! Blocks of fields, as HTTP/2 and HTTP/3 share them: all but their compression.

pub(crate) mod fields;
pub(crate) mod request;
pub(crate) mod write;

/// What a request was, as far as that changes the meaning of its response.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Asked {
    #[default]
    Plain,
    Head,
    Connect,
    /// Extended CONNECT.
    Upgrade,
}

impl Asked {
    /// Whether a final response with this status can have no body.
    #[inline]
    pub(crate) fn ends_with_head(self, status: u16) -> bool {
        self == Self::Head || status == 304 || (status == 204 && self != Self::Connect)
    }
}
