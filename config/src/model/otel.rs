//! OpenTelemetry: what the files say, and what the `OTEL_*` variables add.

use std::time::Duration;

use super::Line;
use crate::Invalid;
use crate::value::{self, number};

/// The `otel.*` keywords. `None` is unset, and the methods give the defaults.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Otel {
    /// The whole URL that spans are posted to. Without one, nothing is traced.
    pub endpoint: Option<String>,
    pub service_name: Option<String>,
    /// A later one of a name wins, here and in `headers`.
    pub resource: Vec<(String, String)>,
    pub headers: Vec<(String, String)>,
    /// Two words each: a name, and a sample expression.
    pub attributes: Vec<Line>,
    /// From 0 to 1.
    pub ratio: Option<f64>,
    /// The most requests that are sampled in a second.
    pub rate: Option<u32>,
    pub parent: Option<Parent>,
    pub timeout: Option<Duration>,
    pub batch_delay: Option<Duration>,
    pub batch_size: Option<u32>,
    pub queue_size: Option<u32>,
    pub compresses: Option<bool>,
    /// The most bytes of one attribute's value.
    pub value_bytes: Option<u32>,
}

/// What a client's `traceparent` decides.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Parent {
    /// The trace, and whether it is sampled.
    #[default]
    Follow,
    /// Only the trace.
    Resample,
    /// Nothing.
    Ignore,
}

impl Otel {
    pub const MAX_SPANS: i64 = 1 << 20;
    pub const MAX_VALUE_BYTES: i64 = 16384;
    /// Of attributes, of those of the resource, and of headers.
    pub const MAX_ITEMS: usize = 64;
    pub(crate) const COMPRESSIONS: [(&str, bool); 2] = [("none", false), ("gzip", true)];
    const PATH: &str = "/v1/traces";

    pub fn timeout(&self) -> Duration {
        self.timeout.unwrap_or(Duration::from_secs(10))
    }

    pub fn batch_delay(&self) -> Duration {
        self.batch_delay.unwrap_or(Duration::from_secs(1))
    }

    pub fn batch_size(&self) -> usize {
        (self.batch_size.unwrap_or(2048) as usize).min(self.queue_size())
    }

    pub fn queue_size(&self) -> usize {
        self.queue_size.unwrap_or(32768) as usize
    }

    pub fn value_bytes(&self) -> usize {
        self.value_bytes.unwrap_or(1024) as usize
    }

    /// Checks a URL, and gives one without a path the usual one.
    pub(crate) fn parse_endpoint(text: &str) -> Result<String, Invalid> {
        let usual = "such as `http://127.0.0.1:4318`; credentials go in `otel.header`";
        let url = crate::HttpUrl::configured(text).map_err(|invalid| invalid.help(usual))?;
        match url.target(false) {
            _ if text.contains('#') => Err(Invalid::new("the URL may not hold `#`")),
            "/" => Ok(format!("{}{}", text.trim_end_matches('/'), Self::PATH)),
            _ => Ok(text.into()),
        }
    }

    /// `0.01` or `1%`.
    pub(crate) fn parse_ratio(text: &str) -> Result<f64, Invalid> {
        let (digits, whole) = text.strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
        let ratio = digits.parse::<f64>().ok().map(|number| number / whole);
        ratio.filter(|ratio| (0.0..=1.0).contains(ratio)).ok_or_else(|| {
            Invalid::new(format!("`{text}` is no share from 0 to 1")).help("such as `0.01` or `1%`")
        })
    }

    /// The value stays out of the error, for it is often a secret.
    pub(crate) fn parse_header(name: &str, text: &str) -> Result<(String, String), Invalid> {
        let name = value::token(name)?.to_ascii_lowercase();
        let own = ["content-length", "content-type", "content-encoding", "transfer-encoding"];
        if own.contains(&name.as_str()) || name == "connection" {
            return Err(Invalid::new(format!("`{name}` is set by the exporter")));
        } else if text.contains(char::is_control) || text.len() > 8192 {
            return Err(Invalid::new("a header has at most 8192 bytes, and no control character"));
        }
        Ok((name, text.trim().into()))
    }

    /// Takes from the variables what the files leave unset. As the specification asks, one that is
    /// wrong is left out with a warning, and these are returned.
    pub(crate) fn adopt(&mut self, all: Lookup<'_>) -> Vec<Invalid> {
        let mut reader = Variables { all, warnings: Vec::new() };
        let is = |name, text: &str| all(name).is_some_and(|it| it.eq_ignore_ascii_case(text));
        if is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none") {
            self.endpoint = None;
            return Vec::new();
        }
        self.endpoint = self.endpoint.take().or_else(|| reader.endpoint());
        if self.endpoint.is_none() {
            return reader.warnings;
        }
        let millis =
            |text: &str| number::integer(text, 1..=i32::MAX.into()).map(Duration::from_millis);
        let spans = |text: &str| number::integer(text, 1..=Self::MAX_SPANS);
        let bytes = |text: &str| number::integer(text, 1..=Self::MAX_VALUE_BYTES);
        let coding = |text: &str| value::choice(text, &Self::COMPRESSIONS);
        let name = |text: &str| value::bounded(text, "a name", 255);
        fill(&mut self.service_name, reader.read("OTEL_SERVICE_NAME", name));
        fill(&mut self.timeout, reader.of_exporter("TIMEOUT", millis));
        fill(&mut self.timeout, reader.read("OTEL_BSP_EXPORT_TIMEOUT", millis));
        fill(&mut self.compresses, reader.of_exporter("COMPRESSION", coding));
        fill(&mut self.batch_delay, reader.read("OTEL_BSP_SCHEDULE_DELAY", millis));
        fill(&mut self.batch_size, reader.read("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", spans));
        fill(&mut self.queue_size, reader.read("OTEL_BSP_MAX_QUEUE_SIZE", spans));
        fill(&mut self.value_bytes, reader.read("OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", bytes));
        fill(&mut self.value_bytes, reader.read("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", bytes));
        let (parent, ratio) = reader.sampler().unzip();
        fill(&mut self.parent, parent);
        fill(&mut self.ratio, ratio);
        self.resource
            .splice(..0, reader.read("OTEL_RESOURCE_ATTRIBUTES", pairs).unwrap_or_default());
        let headers = |text: &str| -> Result<Vec<_>, _> {
            pairs(text)?.iter().map(|(name, text)| Self::parse_header(name, text)).collect()
        };
        self.headers.splice(..0, reader.of_exporter("HEADERS", headers).unwrap_or_default());
        let refuse = |why: &'static str| move |_: &str| Err::<(), _>(Invalid::new(why));
        reader.of_exporter("CERTIFICATE", refuse("`httpclient.ssl.ca-file` names the authorities"));
        reader.of_exporter("CLIENT_CERTIFICATE", refuse("no client certificate is sent"));
        for name in ["OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", "OTEL_ATTRIBUTE_COUNT_LIMIT"] {
            reader.read(name, refuse("a span keeps all its attributes"));
        }
        reader.of_exporter("PROTOCOL", |text| match text {
            "http/protobuf" => Ok(()),
            _ => Err(Invalid::new("spans are always sent as `http/protobuf`")),
        });
        reader.read("OTEL_PROPAGATORS", |text| match text.contains("tracecontext") {
            true => Ok(()),
            false => Err(Invalid::new("the context is always passed on as `tracecontext`")),
        });
        reader.warnings
    }
}

fn fill<T>(slot: &mut Option<T>, value: Option<T>) {
    *slot = slot.take().or(value);
}

type Lookup<'a> = &'a dyn Fn(&str) -> Option<&'a str>;

struct Variables<'a> {
    all: Lookup<'a>,
    warnings: Vec<Invalid>,
}

impl Variables<'_> {
    fn read<T>(&mut self, name: &str, parse: impl Fn(&str) -> Result<T, Invalid>) -> Option<T> {
        let text = (self.all)(name).map(str::trim).filter(|text| !text.is_empty())?;
        let warn = |mut invalid: Invalid| {
            invalid.message = format!("{name} is left out: {}", invalid.message);
            self.warnings.push(invalid);
        };
        parse(text).map_err(warn).ok()
    }

    /// The variable for traces alone wins over the one for all signals.
    fn of_exporter<T>(
        &mut self,
        end: &str,
        parse: impl Fn(&str) -> Result<T, Invalid>,
    ) -> Option<T> {
        self.read(&format!("OTEL_EXPORTER_OTLP_TRACES_{end}"), &parse)
            .or_else(|| self.read(&format!("OTEL_EXPORTER_OTLP_{end}"), &parse))
    }

    fn endpoint(&mut self) -> Option<String> {
        let whole = |text: &str| Otel::parse_endpoint(text).map(|_| text.to_owned());
        let base = |text: &str| Ok(format!("{}{}", whole(text)?.trim_end_matches('/'), Otel::PATH));
        let endpoint = self.read("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", whole);
        let endpoint = endpoint.or_else(|| self.read("OTEL_EXPORTER_OTLP_ENDPOINT", base))?;
        let protocol = self.of_exporter("PROTOCOL", |text| Ok(text == "grpc"));
        let exporter = self.read("OTEL_TRACES_EXPORTER", |text| Ok(text.contains("otlp")));
        if protocol == Some(true) || exporter == Some(false) {
            let invalid = Invalid::new("the OTEL_* variables do not ask for OTLP over HTTP");
            self.warnings.push(invalid.help("no spans are exported; `otel.endpoint` names a URL"));
            return None;
        }
        Some(endpoint)
    }

    fn sampler(&mut self) -> Option<(Parent, f64)> {
        let (parent, ratio) = self.read("OTEL_TRACES_SAMPLER", |text| {
            let own = text.strip_prefix("parentbased_");
            let samplers =
                [("always_on", Some(1.0)), ("always_off", Some(0.0)), ("traceidratio", None)];
            let ratio = value::choice(own.unwrap_or(text), &samplers)?;
            Ok((if own.is_some() { Parent::Follow } else { Parent::Resample }, ratio))
        })?;
        let ratio = ratio.or_else(|| self.read("OTEL_TRACES_SAMPLER_ARG", Otel::parse_ratio));
        Some((parent, ratio.unwrap_or(1.0)))
    }
}

/// `NAME=VALUE,...`, with `%` escapes.
fn pairs(text: &str) -> Result<Vec<(String, String)>, Invalid> {
    let decode = |text: &str| {
        let mut parts = text.trim().split('%');
        let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
        for part in parts {
            let (digits, rest) = part.split_at_checked(2)?;
            bytes.extend(value::hex(digits.as_bytes()).ok()?.into_iter().chain(rest.bytes()));
        }
        String::from_utf8(bytes).ok()
    };
    let pair = |item: &str| {
        let (name, text) = item.split_once('=')?;
        Some((decode(name).filter(|name| !name.is_empty())?, decode(text)?))
    };
    let items = text.split(',').filter(|item| !item.trim().is_empty());
    let all: Option<Vec<_>> = items.map(pair).collect();
    all.filter(|all| all.len() <= Otel::MAX_ITEMS).ok_or_else(|| {
        Invalid::new(format!("expected up to {} of `NAME=VALUE`, with commas", Otel::MAX_ITEMS))
    })
}
