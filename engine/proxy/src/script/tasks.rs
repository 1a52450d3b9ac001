//! Runs of scripts that belong to no stream.

use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Config;
use ringway_lua::{Answer, Args, Mailbox, Op, Step, Value, Wait, WaitFor};
use ringway_rules::{Facts, Gauge, Host, Object, Run, Solo};
use ringway_runtime::{Instant, now, poll_deadline, spawn, wake_all};

use super::console::Console;
use super::{Pacer, perform};
use crate::Stat;
use crate::core::{Core, Scene};

/// The most tasks of one core.
const MAX_TASKS: usize = 100_000;
/// How long a task may go on with its sockets once a reload has replaced its scripts.
const GRACE: Duration = Duration::from_secs(30);

/// It counts as a task until it is dropped.
pub(super) struct Task {
    scene: Rc<Scene>,
    done: Option<Arc<Mailbox>>,
    /// The end of its grace, once that has begun.
    last_moment: Instant,
}

/// Starts the tasks of the newest scripts, and has those of the ones before them end.
pub fn follow(core: &Core) {
    let scene = core.view().scene.clone();
    let scripts = scene.generation.program.scripts.as_deref();
    let id = scripts.filter(|scripts| scripts.is_launched()).map_or(0, |scripts| scripts.id);
    if core.scripts.started.replace(id) != id {
        let tasks = scripts.filter(|_| id != 0).map(|scripts| scripts.take_tasks(core.index));
        for run in tasks.into_iter().flatten() {
            if let Err(why) = start_task(&scene, run, None) {
                core.notice(|| format!("a Lua task was not started: {why}"));
            }
        }
        wake_all();
    }
}

pub fn start_task(scene: &Rc<Scene>, run: Run, done: Option<Arc<Mailbox>>) -> Result<(), String> {
    let task = Task::new(scene, done)?;
    spawn(async move { _ = task.drive(run, None).await });
    Ok(())
}

impl Task {
    pub fn new(scene: &Rc<Scene>, done: Option<Arc<Mailbox>>) -> Result<Self, String> {
        let count = &scene.core.scripts.tasks;
        (count.get() < MAX_TASKS)
            .then_some(())
            .ok_or(format!("a thread runs at most {MAX_TASKS} tasks"))?;
        count.update(|count| count + 1);
        Ok(Self { scene: scene.clone(), done, last_moment: Instant::NEVER })
    }

    /// Says whether the script has come to its end.
    pub async fn drive(mut self, run: Run, console: Option<&Console>) -> bool {
        let (mut solo, mut answer, mut pacer) = (Solo::new(run), Ok(Value::Nil), Pacer::default());
        loop {
            if !self.is_retired() {
                let newest = self.scene.core.view().scene.clone();
                self.scene = newest;
            }
            let wait = match solo.step(&self.scene.generation.program, &self, answer) {
                Step::Wait(wait) => wait,
                Step::Done(_) => return true,
                Step::Failed(_) => return false,
            };
            pacer.pace(&wait).await;
            match self.wait(&wait, console).await {
                Some(outcome) => answer = outcome,
                None => return false,
            }
        }
    }

    /// `None` if the task is to end instead.
    async fn wait(&mut self, wait: &Wait, console: Option<&Console>) -> Option<Answer> {
        let is_idle = console.is_none() && matches!(wait.kind, WaitFor::Sleep | WaitFor::Mail);
        let scene = self.scene.clone();
        let mut work = pin!(async {
            match console {
                Some(console) => console.perform(&scene, wait).await,
                None => Some(perform(&scene, wait, None).await),
            }
        });
        poll_fn(|context| {
            if self.is_retired() {
                self.last_moment = self.last_moment.min(now() + GRACE);
                if is_idle || poll_deadline(self.last_moment).is_ready() {
                    return Poll::Ready(None);
                }
            }
            work.as_mut().poll(context)
        })
        .await
    }

    fn is_retired(&self) -> bool {
        let id =
            |scene: &Scene| scene.generation.program.scripts.as_ref().map(|scripts| scripts.id);
        id(&self.scene) != id(&self.scene.core.view().scene)
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.scene.core.scripts.tasks.update(|count| count - 1);
        self.done.iter().for_each(|done| done.ring(true.into()));
    }
}

impl Host for Task {
    fn now(&self) -> u64 {
        now().as_nanos()
    }

    fn thread(&self) -> usize {
        self.scene.core.index
    }

    fn uptime(&self) -> Duration {
        now().since(self.scene.core.shared.started)
    }

    fn gauge(&self, object: Object, gauge: Gauge) -> u64 {
        self.scene.gauge(object, gauge)
    }

    fn is_healthy(&self, backend: usize, server: usize) -> bool {
        self.scene.generation.backends[backend].servers[server].state.is_up()
    }

    fn is_spared(&self, backend: usize, server: usize) -> bool {
        !self.scene.generation.backends[backend].servers[server].state.is_balanced()
    }

    fn table(&self, index: usize) -> Option<&Rc<ringway_tables::Handle>> {
        self.scene.tables.get(index)
    }

    fn newest_config(&self) -> Option<Arc<Config>> {
        Some(self.scene.core.view().scene.generation.config.clone())
    }

    fn answer_script(&self, op: Op, args: Args) -> Option<Answer> {
        super::answer(&self.scene, op, args)
    }

    fn start_task(&self, run: Run, done: Option<Arc<Mailbox>>) -> Result<(), String> {
        // Or a chain of tasks could outlive any reload.
        (!self.is_retired()).then_some(()).ok_or("a reload has replaced this script")?;
        start_task(&self.scene, run, done)
    }

    fn log_for_script(&self, _: Option<&Facts>, level: u8, text: String) {
        super::log(&self.scene, &self.scene.generation.config.global.log, level, text);
    }

    fn count_script(&self) {
        self.scene.core.counts.increment(Stat::LuaCalls);
    }

    fn script_failed(&self, text: String, is_timeout: bool) {
        super::fail(&self.scene.core, &self.scene.generation.config.global.log, text, is_timeout);
    }
}
