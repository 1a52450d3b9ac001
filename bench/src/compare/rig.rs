//! The test bed: an origin, the proxies in front of it, and the order of the runs.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::Options;
use super::configs::Settings;
use super::contender::{Contender, Kind};
use super::cpus::{self, Cpus};
use super::distance;
use super::measure::Trial;
use super::metric::{Metric, Sample};
use super::process::Process;
use super::results::{Outcome, RunResult, Setup, Spread};
use super::workload::{Client, Mode, Workload};
use crate::load::Held;
use crate::{origin, program, tls};

const START_TIMEOUT: Duration = Duration::from_secs(10);
/// Room for connections that are still closing as others open.
const SPARE_CONNECTIONS: u32 = 512;
const CALIBRATION_RUNS: usize = 3;
const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

pub(super) struct Rig<'a> {
    options: &'a Options,
    cpus: Cpus,
    origin: SocketAddr,
    echo: SocketAddr,
    interrupted: Arc<AtomicBool>,
}

/// A proxy that has answered a request.
pub(super) struct Proxy {
    pub process: Process,
    pub address: SocketAddr,
    pub gets_http3: bool,
    _folder: TempDir,
}

impl<'a> Rig<'a> {
    /// Moves this thread off the proxy's CPU, and starts the origin beside it.
    pub fn new(options: &'a Options) -> Result<Self> {
        let cpus = Cpus::choose(options.proxy_cpu)?;
        if cpus.clients.contains(&cpus.proxy) {
            program::note(
                "warning: with one CPU, the proxy shares it with the load; rates and latencies mean little",
            );
        }
        ringway_runtime::os::pin_thread(&cpus.clients).context("cannot set the CPU affinity")?;
        let origin =
            origin::start(ANY_PORT.into(), cpus.client_threads() as usize, None, None)?.address;
        Ok(Self {
            options,
            cpus,
            origin,
            echo: origin::udp::echo(ANY_PORT.into())?,
            interrupted: program::interrupt_flag()?,
        })
    }

    pub fn describe(&self, contenders: &[Contender]) -> Setup {
        Setup {
            processor: cpus::model(),
            kernel: rustix::system::uname().release().to_string_lossy().into_owned(),
            cpus: self.cpus.clone(),
            rounds: self.options.rounds,
            run_seconds: self.options.duration.as_secs_f64(),
            proxies: contenders.to_vec(),
        }
    }

    /// Runs all the rounds of one workload. A proxy that does not start is an error; any later
    /// trouble voids the one run.
    pub fn compare(&self, workload: &'static Workload, entrants: &[&Contender]) -> Result<Outcome> {
        let mut trial = Trial {
            workload,
            threads: self.cpus.client_threads().min(workload.connections),
            duration: self.options.duration,
            rate: None,
            interrupted: self.interrupted.clone(),
        };
        if workload.client == Client::OpenLoop {
            trial.rate = Some(self.options.rate.map_or_else(|| self.half_of_top_rate(&trial), Ok)?);
        }
        let mut proxies: Vec<Option<Proxy>> = entrants.iter().map(|_| None).collect();
        let mut runs: Vec<Vec<RunResult>> = vec![Vec::new(); entrants.len()];
        for round in 0..usize::from(self.options.rounds) {
            for index in (0..entrants.len()).map(|place| (round + place) % entrants.len()) {
                let mut proxy = match proxies[index].take() {
                    Some(proxy) => proxy,
                    None => self.start(entrants[index], &trial)?,
                };
                let result = self.run(&trial, &mut proxy)?;
                if result.is_ok() && workload.client != Client::Idle {
                    proxies[index] = Some(proxy);
                }
                runs[index].push(result.map_or_else(
                    |error| RunResult::Void(format!("{error:#}")),
                    RunResult::Measured,
                ));
            }
        }
        Ok(Outcome::new(workload, trial.rate, entrants, runs, self.options.baseline.as_deref()))
    }

    /// The outer error ends the comparison; the inner one voids the run.
    fn run(&self, trial: &Trial, proxy: &mut Proxy) -> Result<Result<Sample>> {
        let trip = |metric| Some((metric, distance::round_trip_ns(&self.cpus)?));
        let before = trip(Metric::TripBefore);
        let result = trial.run(proxy).map(|mut sample| {
            sample.extend(before.into_iter().chain(trip(Metric::TripAfter)));
            sample
        });
        ensure!(!self.interrupted.load(Relaxed), "interrupted");
        Ok(proxy.process.check_alive().and(result))
    }

    fn half_of_top_rate(&self, closed_loop: &Trial) -> Result<f64> {
        let haproxy = Contender::find(Kind::Haproxy, "haproxy".into(), &self.options.haproxy)
            .context("without --rate, HAProxy sets the rate")?;
        let mut proxy = self.start(&haproxy, closed_loop)?;
        let mut rates = Vec::new();
        for _ in 0..CALIBRATION_RUNS {
            rates.extend(
                self.run(closed_loop, &mut proxy)?
                    .context("cannot find HAProxy's top rate")?
                    .get(&Metric::Rate),
            );
        }
        Ok((Spread::of(rates).context("HAProxy has no top rate")?.median / 2.0).ceil())
    }

    /// Starts a proxy, waits for it to answer, and warms it up.
    fn start(&self, contender: &Contender, trial: &Trial) -> Result<Proxy> {
        let proxy = self
            .launch(contender, trial.workload)
            .with_context(|| format!("{} did not start", contender.name))?;
        trial.warm_up(&proxy);
        Ok(proxy)
    }

    fn launch(&self, contender: &Contender, workload: &Workload) -> Result<Proxy> {
        let folder = tempfile::Builder::new().prefix("ringway-compare-").tempdir()?;
        let address = TcpListener::bind(ANY_PORT)?.local_addr()?;
        // The flows of earlier runs stay, for no close ends them.
        let runs = if workload.mode == Mode::Udp { u32::from(self.options.rounds) + 1 } else { 1 };
        let maxconn = runs * workload.connections + SPARE_CONNECTIONS;
        let certificate = workload.tls.then(|| folder.path().join("site.pem"));
        if let Some(path) = &certificate {
            std::fs::write(path, tls::self_signed()?)?;
        }
        let settings = Settings {
            certificate,
            mode: workload.mode,
            rules: workload.rules,
            listen: address,
            origin: if workload.mode == Mode::Udp { self.echo } else { self.origin },
            maxconn,
            http3: workload.http3,
            answers_once: !workload.keep_alive,
        };
        let command = contender.command(&settings, folder.path())?;
        let mut process = Process::start(command, self.cpus.proxy, &folder.path().join("output"))?;

        let probe = workload.probe(address)?;
        let deadline = Instant::now() + START_TIMEOUT;
        let answers = || match workload.mode {
            Mode::Udp => echoes(address),
            _ => Held::open(&probe, 1).map(drop),
        };
        while let Err(error) = answers() {
            ensure!(!self.interrupted.load(Relaxed), "interrupted");
            process.check_alive()?;
            ensure!(
                Instant::now() < deadline,
                "{error:#}; its output was:\n{}",
                process.log_tail()
            );
            thread::sleep(Duration::from_millis(10));
        }
        process.find_family();
        Ok(Proxy {
            process,
            address,
            gets_http3: workload.http3 && !contender.gets_http2,
            _folder: folder,
        })
    }
}

fn echoes(proxy: SocketAddr) -> Result<()> {
    let socket = UdpSocket::bind(ANY_PORT)?;
    socket.set_read_timeout(Some(Duration::from_millis(100)))?;
    socket.connect(proxy).and_then(|()| socket.send(b"?")).and_then(|_| socket.recv(&mut [0]))?;
    Ok(())
}
