//! Starting the cores of a process that serves traffic.

use std::rc::Rc;
use std::sync::Arc;

use ringway_proxy::{CorePlan, Engine};
use ringway_runtime::os::pin_thread;

use super::{Failure, Invocation, Loaded};
use crate::console::Console;
use crate::executor::Executor;
use crate::handoff::{Channel, Digests, Parcel};
use crate::log::Log;
use crate::placement::DataCore;
use crate::process::{self, Daemon};
use crate::running::Running;
use crate::signals::Signals;
use crate::stored::open_stats_file;
use crate::{restore, serve};

pub struct Worker {
    pub invocation: Invocation,
    pub loaded: Loaded,
    pub parcel: Parcel,
    pub files: Digests,
    /// What the load has said.
    pub output: String,
    /// What the process before this one handed over.
    pub state: Option<String>,
    pub master: Option<Arc<Channel>>,
    pub daemon: Option<Daemon>,
}

impl Worker {
    /// Serves until it is told to stop. `on_ready` is called once it accepts connections.
    pub fn run(self, on_ready: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
        let Self {
            invocation,
            loaded: Loaded { program, plan, stored, written },
            parcel,
            files,
            master,
            daemon,
            ..
        } = self;
        let config = program.config().clone();
        let console = Console::new(config.global.process.quiet);
        // Both of these are inherited, so they come before any other thread.
        let signals = Signals::catch().map_err(Failure::to("catch signals"))?;
        if let Err(error) = pin_thread(&plan.control) {
            console.warning(format!("cannot pin the control core: {error}"));
        }
        let executor = Executor::new().map_err(Failure::to("start the control core"))?;
        let (stats_file, predecessor) = open_stats_file(&config, plan.cores.len())?;
        let core = |DataCore { cpus, node, group }| CorePlan { cpus, node, group };
        let cores = plan.cores.into_iter().map(core).collect();
        let engine = Engine::start(program, &parcel.sockets, cores, stats_file)?;
        let log = Log::open(&engine, parcel.logs, parcel.rings).map_err(Failure::of)?;
        engine.publish_stats_file().map_err(Failure::to("replace the `shm-stats-file`"))?;
        process::settle_in(&config).map_err(Failure::of)?;
        drop(config);
        let running = Rc::new(Running::new(invocation, engine, log, parcel.sockets, files, master));
        running.written.replace(written);
        running.load_output.replace(self.output);
        let served = executor.run(async {
            running.follow_reload();
            // This comes from a process that faces the network, so it is read without privileges.
            let invitation = match self.state {
                Some(state) => {
                    drop(stored);
                    restore::from_handover(&running, &state)
                }
                None => {
                    restore::from_stored(&running, stored, predecessor.is_some());
                    None
                }
            };
            running.tables.open(&running, invitation)?;
            let _follower = predecessor.map(|file| restore::from_stats_file(&running, file));
            serve::serve(&running, signals, daemon, on_ready).await
        });
        running.engine.shut_down();
        running.log.close();
        served
    }
}
