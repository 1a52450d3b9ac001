//! What a listener spends on a handshake and on a record, with no sockets.
//!
//! `cargo run --release -p ringway-tls --example speed`

use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ringway_config::{Problems, System};
use ringway_tls::rustls::crypto::SupportedKxGroup;
use ringway_tls::rustls::crypto::aws_lc_rs::{default_provider, kx_group};
use ringway_tls::rustls::{ClientConfig, RootCertStore, client::Resumption};
use ringway_tls::{Acceptor, Contexts, Handshake, Records};

type Outcome<T> = Result<T, Box<dyn Error>>;

/// Each figure is the median of this many batches.
const BATCHES: usize = 15;

fn main() -> Outcome<()> {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
    let certificate = rcgen::CertificateParams::new(["a.test".to_owned()])?.self_signed(&key)?;
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, certificate.pem() + &key.serialize_pem())?;
    let text = format!("listen a\n bind :1 ssl crt {}", file.path().display());
    let loaded = ringway_config::load_bytes("a.cfg", text.as_bytes(), &System)?;
    let contexts = Contexts::load(&loaded.config, &System, None, &mut Problems::default());
    let acceptor = contexts.acceptor(0, 0).ok_or("the certificate did not load")?;

    let client = |group: &'static dyn SupportedKxGroup, resumes: bool| -> Outcome<_> {
        let (mut provider, mut roots) = (default_provider(), RootCertStore::empty());
        provider.kx_groups = vec![group];
        roots.add(certificate.der().clone())?;
        let builder = ClientConfig::builder_with_provider(provider.into());
        let builder = builder.with_safe_default_protocol_versions()?.with_root_certificates(roots);
        let mut config = builder.with_no_client_auth();
        config.enable_secret_extraction = true;
        if !resumes {
            config.resumption = Resumption::disabled();
        }
        Ok(Arc::new(config))
    };
    for (title, config) in [
        ("full handshake, X25519", client(kx_group::X25519, false)?),
        ("full handshake, X25519MLKEM768", client(kx_group::X25519MLKEM768, false)?),
        ("resumed handshake, X25519", client(kx_group::X25519, true)?),
    ] {
        report(title, 100, || Ok(shake(acceptor, &config)?.2))?;
    }
    let (mut near, mut far, _) = shake(acceptor, &client(kx_group::X25519, false)?)?;
    for len in [400, 16384] {
        let (data, mut record) =
            (vec![1; len], vec![0; near.prefix_len() + len + near.suffix_len()]);
        report(&format!("a thousand records of {len} bytes, sealed and opened"), 5, || {
            let start = Instant::now();
            for _ in 0..1000 {
                record[near.prefix_len()..][..len].copy_from_slice(&data);
                near.seal(&mut record)?;
                black_box(far.open(&mut record)?);
            }
            Ok(start.elapsed())
        })?;
    }
    Ok(())
}

/// Both ends' keys, and the time that the listener's end took.
fn shake(
    acceptor: &Arc<Acceptor>,
    config: &Arc<ClientConfig>,
) -> Outcome<(Records, Records, Duration)> {
    let mut client = Handshake::client(config.clone(), "a.test".try_into()?)?;
    let (mut server, mut spent, mut output) = (acceptor.accept(), Duration::ZERO, Vec::new());
    while !server.is_complete() {
        client.receive(&output)?;
        let (input, start) = (client.take_output(), Instant::now());
        server.receive(&input)?;
        output = server.take_output();
        spent += start.elapsed();
    }
    let start = Instant::now();
    let far = server.finish()?.0;
    spent += start.elapsed();
    let mut near = client.finish()?.0;
    near.open(&mut output)?;
    Ok((near, far, spent))
}

fn report(title: &str, count: u32, mut run: impl FnMut() -> Outcome<Duration>) -> Outcome<()> {
    let batch = |_| Ok((0..count).map(|_| run()).sum::<Outcome<Duration>>()? / count);
    let mut times = (0..BATCHES).map(batch).collect::<Outcome<Vec<_>>>()?;
    times.sort();
    println!("{title}: {:.0} µs", times[BATCHES / 2].as_secs_f64() * 1e6);
    Ok(())
}
