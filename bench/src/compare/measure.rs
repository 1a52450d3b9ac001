//! One run of one workload through one proxy.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::metric::{Metric, Sample};
use super::rig::Proxy;
use super::workload::{Client, Rules, Workload};
use super::wrk;
use crate::load::{Held, Plan, Run};
use crate::tls::Trust;

/// A new process gets this much load before its first run, or a run's worth if that is less.
const WARM_UP: Duration = Duration::from_millis(500);
/// Each run sends for this long before it measures, so that opening connections is not counted.
const RAMP: Duration = Duration::from_millis(100);
/// The load outlasts the measurement by this, so that closing connections is not counted either.
const TAIL: Duration = Duration::from_millis(20);
/// The time that a proxy gets to finish with its last request before it counts as idle.
const SETTLE: Duration = Duration::from_millis(200);

/// No line of `httplog` for the rules' request is shorter.
const MIN_LOG_LINE_BYTES: u64 = 130;

/// A workload with all its parameters fixed.
pub(super) struct Trial {
    pub workload: &'static Workload,
    pub threads: u32,
    pub duration: Duration,
    pub rate: Option<f64>,
    pub interrupted: Arc<AtomicBool>,
}

impl Trial {
    /// Lets a new process fill its pools and caches, unless the workload needs it fresh.
    pub fn warm_up(&self, proxy: &Proxy) {
        if self.workload.client != Client::Idle {
            // Whatever goes wrong here shows in the run that follows.
            let _ = self.load(proxy, self.duration.min(WARM_UP));
        }
    }

    /// Measures. Any failed request is an error.
    pub fn run(&self, proxy: &Proxy) -> Result<Sample> {
        match self.workload.client {
            Client::ClosedLoop | Client::OpenLoop => self.load(proxy, self.duration),
            Client::Wrk => self.wrk(proxy),
            Client::Idle => self.idle(proxy),
        }
    }

    fn load(&self, proxy: &Proxy, duration: Duration) -> Result<Sample> {
        let mut request = self.workload.request(proxy.address)?;
        if proxy.gets_http3 {
            request = request.over_quic(Trust::Anyone)?;
        }
        let plan = Plan {
            connections: self.workload.connections,
            threads: self.threads,
            warm_up: RAMP,
            duration: Some(duration + TAIL),
            rate: self.rate,
            ..Plan::new(request)
        };
        let logged = proxy.process.output_bytes();
        let run = Run::start(plan, self.interrupted.clone())?;
        let read = || anyhow::Ok((proxy.process.cpu_time()?, run.completed(), Instant::now()));
        self.pause(RAMP);
        let before = read();
        self.pause(duration);
        let after = read();
        let memory = proxy.process.resident_bytes();

        let report = run.wait()?;
        if let Some(fault) = report.fault() {
            bail!(fault);
        }
        let latency = report.latency_us.as_ref().context("no request was timed")?;
        let (before, after) = (before?, after?);
        if self.workload.rules == Rules::Typical {
            let logged = proxy.process.output_bytes()? - logged?;
            ensure!(logged >= after.1 * MIN_LOG_LINE_BYTES, "some requests were not logged");
        }
        let mut sample =
            throughput(after.0.saturating_sub(before.0), after.1 - before.1, after.2 - before.2)?;
        if self.workload.rules == Rules::Gzip {
            let size = report.mean_body_bytes();
            ensure!(
                size < self.workload.body_bytes as f64 / 2.0,
                "some responses were not compressed"
            );
            sample.insert(Metric::BodySize, size);
        }
        sample.extend([
            (Metric::P50, latency.p50),
            (Metric::P99, latency.p99),
            (Metric::Memory, memory? as f64),
        ]);
        Ok(sample)
    }

    fn wrk(&self, proxy: &Proxy) -> Result<Sample> {
        let before = proxy.process.cpu_time()?;
        let summary = wrk::run(
            &self.workload.url(proxy.address),
            self.workload.connections,
            self.threads,
            self.duration,
        )?;
        let cpu = proxy.process.cpu_time()?.saturating_sub(before);
        let mut sample = throughput(cpu, summary.requests, summary.elapsed)?;
        sample.extend([
            (Metric::P99, summary.p99_us),
            (Metric::Memory, proxy.process.resident_bytes()? as f64),
        ]);
        Ok(sample)
    }

    fn idle(&self, proxy: &Proxy) -> Result<Sample> {
        let empty = proxy.process.resident_bytes()? as f64;
        let mut held =
            Held::open(&self.workload.request(proxy.address)?, self.workload.connections)?;
        self.pause(SETTLE);
        let (before, start) = (proxy.process.cpu_time()?, Instant::now());
        self.pause(self.duration);
        let cpu = proxy.process.cpu_time()?.saturating_sub(before);
        let cpu_us = cpu.div_duration_f64(start.elapsed()) * 1e6;
        let full = proxy.process.resident_bytes()? as f64;
        let lost = held.lost();
        ensure!(lost == 0, "{lost} idle connections were closed");
        let each = (full - empty) / f64::from(self.workload.connections);
        Ok(Sample::from([
            (Metric::MemoryPerConnection, each),
            (Metric::Memory, full),
            (Metric::IdleCpu, cpu_us),
        ]))
    }

    /// Sleeps, but not for long after an interrupt.
    fn pause(&self, duration: Duration) {
        let end = Instant::now() + duration;
        while !self.interrupted.load(Relaxed)
            && let Some(left) = end.checked_duration_since(Instant::now())
        {
            thread::sleep(left.min(Duration::from_millis(500)));
        }
    }
}

fn throughput(cpu: Duration, requests: u64, elapsed: Duration) -> Result<Sample> {
    ensure!(requests > 0, "no request was answered");
    Ok(Sample::from([
        (Metric::CpuPerRequest, cpu.as_secs_f64() * 1e6 / requests as f64),
        (Metric::Rate, requests as f64 / elapsed.as_secs_f64()),
        (Metric::Busy, cpu.div_duration_f64(elapsed) * 100.0),
    ]))
}
