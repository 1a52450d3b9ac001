//! What a URL asks of the origin. The parameters are those of HAProxy's haterm, and `H` and `m`.

use std::time::Duration;

use crate::units;

/// The answer to `/?`, and the end of `--help`.
pub(super) const HELP: &str = "\
URL parameters, as in /?s=20k&t=50, separated by any of & ? , ; /
  s=SIZE    send a body of SIZE bytes
  r=STATUS  answer with STATUS, from 200 to 999
  t=MS      wait MS milliseconds first, at most an hour
  k=1       send the body in chunked coding, as one chunk
  R=1       send random bytes rather than text
  H=1       send HTML rather than text
  m=SECONDS let caches keep the response so long
  c=0       mark the response as not cacheable
  C=1       close the connection after the response
  K=1       keep the connection open, even if the client did not ask
  A=1       answer first, and read the request's body afterwards
A number may end in k, m or g (powers of 1024), then in r to pick at random from 0 to it.
";

const MAX_DELAY_MS: u64 = 3_600_000;

/// The response that a request asks for.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Order {
    pub status: u16,
    pub body: Body,
    pub delay: Duration,
    pub chunked: bool,
    pub random: bool,
    pub html: bool,
    pub max_age: Option<u64>,
    pub uncacheable: bool,
    pub close: bool,
    pub keep_alive: bool,
    pub answer_first: bool,
}

/// What the response carries.
#[derive(Debug, Default, PartialEq)]
pub(super) enum Body {
    /// The origin's name.
    #[default]
    Name,
    /// This many bytes of filler.
    Filler(u64),
    /// A message for a person.
    Text(String),
}

impl Order {
    /// Reads a request target. Unknown parameters are ignored; a bad value orders a 400.
    pub fn parse(target: &[u8]) -> Self {
        let mut order = Self { status: 200, ..Self::default() };
        let Some(mark) = target.iter().position(|&byte| byte == b'?') else { return order };
        let query = &target[mark + 1..];
        order.body = if query.is_empty() { Body::Text(HELP.into()) } else { Body::Filler(0) };
        for parameter in query.split(|byte| b"&?,;/".contains(byte)) {
            if let [key, b'=', value @ ..] = parameter
                && let Err(cause) = order.apply(*key, value)
            {
                return Self::refusal(400, &format!("{}: {cause}", parameter.escape_ascii()));
            }
        }
        order
    }

    /// An error response that says why.
    pub fn refusal(status: u16, cause: &str) -> Self {
        Self { status, body: Body::Text(format!("{cause}\n")), ..Self::default() }
    }

    fn apply(&mut self, key: u8, value: &[u8]) -> Result<(), String> {
        match key {
            b's' => self.body = Body::Filler(number(value)?),
            b'r' => {
                let status = u16::try_from(number(value)?)
                    .ok()
                    .filter(|status| (200..=999).contains(status));
                self.status = status.ok_or("expected a status from 200 to 999")?;
            }
            b't' => {
                let delay_ms = Some(number(value)?).filter(|&delay_ms| delay_ms <= MAX_DELAY_MS);
                self.delay = Duration::from_millis(delay_ms.ok_or("the longest wait is an hour")?);
            }
            b'k' => self.chunked = number(value)? > 0,
            b'R' => self.random = number(value)? > 0,
            b'H' => self.html = number(value)? > 0,
            b'm' => self.max_age = Some(number(value)?),
            b'c' => self.uncacheable = number(value)? == 0,
            b'C' => self.close = number(value)? > 0,
            b'K' => self.keep_alive = number(value)? > 0,
            b'A' => self.answer_first = number(value)? > 0,
            _ => {}
        }
        Ok(())
    }
}

fn number(value: &[u8]) -> Result<u64, String> {
    let text = String::from_utf8_lossy(value);
    match text.strip_suffix('r') {
        Some(most) => Ok(fastrand::u64(..=units::parse_size(most)?)),
        None => units::parse_size(&text),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_separator_joins_parameters_and_unknown_ones_are_ignored() {
        let order = Order::parse(b"/x?s=2k?r=503,t=7;k=1/c=0&sort=up&z=?");
        assert_eq!(
            (order.body, order.status, order.delay.as_millis()),
            (Body::Filler(2048), 503, 7)
        );
        assert!(order.chunked && order.uncacheable && !order.close);
        assert!(matches!(Order::parse(b"/?s=1kr").body, Body::Filler(..=1024)));
    }

    #[test]
    fn any_query_gives_an_order_within_the_limits() {
        let mut random = fastrand::Rng::with_seed(1);
        let pieces = ["&s=", "&r=", "&t=", "9", "99999", "0", "-", "g", "k", "r", "é", "="];
        for _ in 0..5000 {
            let query: String = (0..6).map(|_| pieces[random.usize(..pieces.len())]).collect();
            let order = Order::parse(format!("/?{query}").as_bytes());
            assert!(
                (200..=999).contains(&order.status) && order.delay.as_secs() <= 3600,
                "{query}"
            );
        }
    }
}
