//! Checks that run a program.

use std::collections::BTreeMap;
use std::ffi::CString;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::Instant;

use ringway_config::script::Status;
use ringway_config::{Address, Mode, Protocol};
use ringway_proxy::Stat;
use rustix::process::{self, Pid, PidfdFlags, Signal, WaitOptions, WaitStatus};

use super::Probe;
use crate::checks::outcome::Outcome;
use crate::executor;

/// The argument for what a proxy or a server does not have.
const NOT_USED: &str = "NOT_USED";

impl Probe<'_> {
    /// `timeout check`, or else `inter`, bounds it from when it has its turn.
    pub(super) async fn run_program(&self, command: &str, path: &str) -> Result<Outcome, Outcome> {
        let _turn = self.running.checks.programs.take().await;
        self.deadline.set(Instant::now() + self.inter);
        self.begin_exchange();
        let failed = |error| self.local_failure(Status::ProgramFailed, &error);
        let (arguments, environment) = self.surroundings(command, path).map_err(failed)?;
        let (command, path) = (command.to_owned(), path.to_owned());
        let allows_setuid = self.generation.config.global.checks.allows_setuid;
        let start = executor::offload_as_is(move || {
            let program =
                CString::new(find(&command, &path)?.into_os_string().into_encoded_bytes())?;
            ringway_runtime::os::start_program(&program, &arguments, &environment, allows_setuid)
                .map(|pid| Child(Some(pid)))
        });
        let run = async { start.await.flatten().map_err(failed)?.wait().await.map_err(failed) };
        let end = self.within(Status::ProgramTimeout, run).await?;
        Ok(match (end.exit_status(), end.terminating_signal()) {
            (Some(code), _) => {
                let status = if code == 0 { Status::ProgramPassed } else { Status::ProgramFailed };
                Outcome { code: u32::try_from(code).ok(), ..Outcome::new(status) }
            }
            (_, signal) => Outcome::with_info(
                Status::ProgramFailed,
                format!("ended by signal {}", signal.unwrap_or(0)),
            ),
        })
    }

    /// Its arguments and its environment.
    fn surroundings(&self, command: &str, path: &str) -> io::Result<(Vec<CString>, Vec<CString>)> {
        let (config, backend, server) =
            (&self.generation.config, &self.backend.config, self.server);
        let is_own = |listener: &&_| {
            let listener: &ringway_proxy::SharedListener = listener;
            config.frontends[listener.frontend].id == backend.id
        };
        let listener = self.generation.listeners.iter().find(is_own);
        let [proxy_host, proxy_port] = listener.map_or([None, None], |own| parts(&own.address));
        let [host, port] = parts(&server.address);
        let arguments =
            [&proxy_host, &proxy_port, &host, &port].map(|own| own.as_deref().unwrap_or(NOT_USED));
        let arguments =
            [command].into_iter().chain(arguments).map(CString::new).collect::<Result<_, _>>()?;

        let protocol = match (backend.mode, server.mux.protocol) {
            (Mode::Tcp | Mode::Udp | Mode::Log, _) => "tcp",
            (Mode::Http, Some(Protocol::Quic)) => "h3",
            (Mode::Http, Some(Protocol::Http2)) => "h2",
            (Mode::Http, _) => "h1",
        };
        let own = [
            ("PATH", path.into()),
            ("HAPROXY_PROXY_NAME", backend.name.clone()),
            ("HAPROXY_PROXY_ID", backend.id.to_string()),
            ("HAPROXY_PROXY_ADDR", proxy_host.unwrap_or_default()),
            ("HAPROXY_PROXY_PORT", proxy_port.unwrap_or_default()),
            ("HAPROXY_SERVER_NAME", server.name.clone()),
            ("HAPROXY_SERVER_ID", server.id.to_string()),
            ("HAPROXY_SERVER_ADDR", host.unwrap_or_default()),
            ("HAPROXY_SERVER_PORT", port.unwrap_or_default()),
            ("HAPROXY_SERVER_MAXCONN", server.maxconn.unwrap_or(0).to_string()),
            ("HAPROXY_SERVER_CURCONN", self.watch.row().gauge(Stat::Active).to_string()),
            ("HAPROXY_SERVER_SSL", u8::from(server.traffic_tls().is_some()).to_string()),
            ("HAPROXY_SERVER_PROTO", protocol.into()),
        ];
        let preserves = config.global.checks.preserves_environment;
        let inherited =
            config.variables.iter().filter(|(name, _)| preserves && !name.starts_with('.'));
        let mut all: BTreeMap<_, _> =
            inherited.map(|(name, value)| (&**name, value.clone())).collect();
        let keeps_path = path.is_empty() && all.contains_key("PATH");
        all.extend(own.into_iter().skip(keeps_path.into()));
        let environment =
            all.into_iter().map(|(name, value)| CString::new(format!("{name}={value}")));
        Ok((arguments, environment.collect::<Result<_, _>>()?))
    }
}

/// The host and the port of an address, or its path.
fn parts(address: &Address) -> [Option<String>; 2] {
    match address {
        Address::Inet(own) => [Some(own.ip().to_string()), Some(own.port().to_string())],
        Address::Unix(path) => [Some(path.display().to_string()), None],
        _ => [None, None],
    }
}

/// A command with no slash is looked for in the folders of `path`, and never in the working directory.
fn find(command: &str, path: &str) -> io::Result<PathBuf> {
    if command.contains('/') {
        return Ok(command.into());
    }
    let folders = path.split(':').filter(|folder| !folder.is_empty());
    let found = folders.map(|folder| Path::new(folder).join(command)).find(|own| own.is_file());
    found
        .ok_or_else(|| io::Error::other(format!("`{command}` is not in the `external-check path`")))
}

/// A program that has not been reaped. Dropping it kills the program, and all of its process group.
struct Child(Option<Pid>);

impl Child {
    async fn wait(mut self) -> io::Result<WaitStatus> {
        let pid = self.0.ok_or(io::ErrorKind::NotFound)?;
        let ending = process::pidfd_open(pid, PidfdFlags::empty())?;
        loop {
            if let Some((_, status)) = process::waitpid(Some(pid), WaitOptions::NOHANG)? {
                self.0 = None;
                return Ok(status);
            }
            executor::readable(ending.as_fd()).await;
        }
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let Some(pid) = self.0 else { return };
        // Until it is reaped its ID names no other process. It may have left its group, or ended.
        let _ = (
            process::kill_process_group(pid, Signal::KILL),
            process::kill_process(pid, Signal::KILL),
        );
        // One that is stuck in the kernel may take long to die.
        let reap = move || _ = process::waitpid(Some(pid), WaitOptions::empty());
        let _ = std::thread::Builder::new().name("helper".into()).spawn(reap);
    }
}
