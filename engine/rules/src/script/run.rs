//! Running a script while there is traffic, and answering it.

use std::cell::{Cell, RefCell};

use bumpalo::Bump;
use ringway_config::{Environment, System};
use ringway_lua::{Answer, Args, Call, Mailbox, Op, Step, Value};

use super::load::MAX_FILE_BYTES;
use super::{Scripts, buffers, catalog, messages, patterns, samples, text};
use crate::extension::Pending;
use crate::program::NO_FRONTEND;
use crate::scope::Scope;
use crate::{Cause, Context, Host, Program, SessionState, Side, Transaction, Verdict, Workbench};

/// What a script returns once `txn:done` has made a response.
pub(super) const REPLIED: i64 = 8;

thread_local! {
    /// For the samples of one operation, so that a script's loop needs no more than one round of it.
    static ARENA: RefCell<Bump> = RefCell::default();
}

/// One run of a script's function.
pub struct Run {
    pub(super) call: Call,
    pub(super) is_shared: bool,
    /// Of the filter whose callback it is.
    pub(super) line: Option<u32>,
    /// False in TCP rules, whose refusal is a close.
    pub(super) denies_with_page: bool,
}

/// A run that belongs to no stream.
pub struct Solo {
    run: Run,
    txn: Transaction,
    session: SessionState,
}

struct Bridge<'b, 'a> {
    reach: Reach<'b, 'a>,
    scripts: &'b Scripts,
    is_shared: bool,
    line: Option<u32>,
}

enum Reach<'b, 'a> {
    Rules(&'b mut Context<'a>),
    /// Fetches and converters change no message.
    Sample(&'b Scope<'a>),
}

impl Run {
    /// Takes a step, and tells the host of a failure.
    #[inline]
    fn step<'a>(&mut self, reach: Reach<'_, 'a>, answer: Answer) -> Step {
        let (program, host, facts) = match &reach {
            Reach::Rules(context) => (context.program, context.host, &context.txn.facts),
            Reach::Sample(scope) => (scope.program, scope.host, &scope.txn.facts),
        };
        if facts.frontend != NO_FRONTEND {
            self.call.set_stream(i64::from(facts.id) + 1);
        }
        let Some(scripts) = program.scripts.as_deref() else { return Step::Done(Value::Nil) };
        let mut bridge = Bridge { reach, scripts, is_shared: self.is_shared, line: self.line };
        let step = self.call.step(answer, &mut bridge);
        match &step {
            Step::Wait(_) => {}
            Step::Done(_) => host.count_script(),
            Step::Failed(failure) => {
                let text = format!("Lua {} failed: {}", scripts.describe(self), failure.text);
                host.script_failed(text::printable(text.as_bytes()), failure.is_timeout);
            }
        }
        step
    }

    /// The result of one that cannot wait; `None` if it fails.
    pub(super) fn finish(mut self, scope: &Scope) -> Option<Value> {
        match self.step(Reach::Sample(scope), Ok(Value::Nil)) {
            Step::Done(value) => Some(value),
            _ => None,
        }
    }
}

impl Solo {
    pub fn new(mut run: Run) -> Self {
        // Streams have the numbers above 0.
        run.call.set_stream(fastrand::i64(..0));
        let mut txn = Transaction::default();
        txn.facts.frontend = NO_FRONTEND;
        Self { run, txn, session: SessionState::new(None) }
    }

    /// `program` has the scripts that the run is of.
    pub fn step(&mut self, program: &Program, host: &dyn Host, answer: Answer) -> Step {
        let mut bench = Workbench::default();
        let mut context = Context::new(program, &mut self.txn, &self.session, host, &mut bench);
        self.run.step(Reach::Rules(&mut context), answer)
    }
}

impl Context<'_> {
    /// Takes a step of a service, which is about the message of `side`.
    pub fn step_service(&mut self, run: &mut Run, side: Side, answer: Answer) -> Step {
        (self.side, self.bench.growth) = (side, 0);
        self.step_script(run, answer)
    }

    pub(super) fn step_script(&mut self, run: &mut Run, answer: Answer) -> Step {
        run.step(Reach::Rules(self), answer)
    }

    /// Takes a step of an action, or of a filter's callback.
    pub fn go_on_with(&mut self, mut run: Run, answer: Answer) -> Verdict {
        let code = match self.step_script(&mut run, answer) {
            Step::Done(Value::Int(code)) => code,
            Step::Done(_) => return Verdict::Next,
            Step::Failed(_) => return self.internal_error(),
            Step::Wait(wait) => {
                self.txn.extend().pending = Some(Pending::Script(run, wait));
                return Verdict::Await;
            }
        };
        let is_request = self.side == Side::Request;
        let mut refuse = |status| match run.denies_with_page {
            true => self.answer_with_page(
                if is_request { status } else { 502 },
                Verdict::Answer(Cause::Denied),
            ),
            false => Verdict::Reject,
        };
        // The numbers of the table `act`.
        match code {
            0 => Verdict::Next,
            1 | 4 => Verdict::Accept,
            5 => refuse(403),
            7 => refuse(400),
            6 => {
                self.txn.response.has_head = false;
                Verdict::Answer(Cause::Local)
            }
            REPLIED if self.txn.response.has_head => Verdict::Answer(Cause::Local),
            _ => self.internal_error(),
        }
    }
}

impl ringway_lua::Host for Bridge<'_, '_> {
    #[inline]
    fn ask(&mut self, op: Op, args: Args) -> Answer {
        if let Reach::Rules(context) = &mut self.reach
            && let Some(answer) = messages::edit(context, op, args)
                .or_else(|| buffers::edit(context, self.line, op, args))
        {
            return answer;
        }
        ARENA.with_borrow_mut(|arena| {
            arena.reset();
            let scope = match &self.reach {
                Reach::Rules(context) => Scope { arena, may_wait: false, ..context.scope() },
                Reach::Sample(scope) => Scope { arena, unsettled: Cell::new(false), ..**scope },
            };
            let answer = self.read(&scope, op, args);
            if let (Reach::Sample(outer), true) = (&self.reach, scope.unsettled.get()) {
                outer.may_change();
            }
            answer
        })
    }
}

impl Bridge<'_, '_> {
    fn read(&self, scope: &Scope, op: Op, args: Args) -> Answer {
        let (scripts, host) = (self.scripts, scope.host);
        match op {
            Op::Register | Op::Init | Op::NewMap | Op::TakeOverMail => {
                Err("this can be done only during a load".into())
            }
            Op::Task => {
                let done = args.has(1).then(|| args.object::<Mailbox>(1)).transpose()?;
                let run = scripts.task((self.is_shared, host.thread()), args.get(0).clone());
                host.start_task(run, done).map(Value::from)
            }
            Op::ReadFile => {
                let path = args.text(0)?;
                let text = System
                    .read(path.as_ref(), MAX_FILE_BYTES)
                    .map_err(|why| format!("{path}: {why}"))?;
                (text.len() <= MAX_FILE_BYTES)
                    .then(|| text.into())
                    .ok_or(format!("{path} is too large"))
            }
            Op::Log => {
                let (level, text) = text::log_line(args)?;
                host.log_for_script(args.flag(2).then_some(&scope.txn.facts), level, text);
                Ok(Value::Nil)
            }
            Op::LookUp => patterns::look_up(scope, args),
            Op::Patterns | Op::ListPatterns | Op::EditPattern | Op::WatchPatterns => {
                let name = args.text(usize::from(op == Op::WatchPatterns))?;
                patterns::answer(scripts.table(&name), op, args)
            }
            _ => samples::answer(scope, scripts, op, args)
                .or_else(|| messages::read(scope, op, args))
                .or_else(|| buffers::read(scope, op, args))
                .or_else(|| text::answer(op, args))
                .or_else(|| {
                    let newest = host.newest_config();
                    catalog::answer(newest.as_deref().unwrap_or(scope.config()), scripts, op, args)
                })
                .or_else(|| host.answer_script(op, args))
                .unwrap_or_else(|| Err("a fetch or a converter cannot do this".into())),
        }
    }
}
