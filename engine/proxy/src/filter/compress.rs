//! The filter that compresses, and the limits on what a core spends on that.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use ringway_config::Algorithm;
use ringway_content::coding::Encoder;
use ringway_runtime::{Buf, Instant, TaskId, now};

use super::{Filter, Tally};
use crate::frontend::Frontend;
use crate::mux::Fault;
use crate::stats::Stat;

/// The size of a piece, and the most input of one stream in one turn of the loop: for encoders
/// without state, and for the slower ones with it.
const QUICK_BYTES: (usize, usize) = (Encoder::MAX_PIECE_BYTES, 2 * Encoder::MAX_PIECE_BYTES);
const SLOW_BYTES: (usize, usize) = (32 << 10, 32 << 10);
/// The most encoders with state on one core. Each counts as 1 MiB.
const MAX_ENCODERS: usize = 1024;
const CPU_PERIOD: Duration = Duration::from_millis(250);

thread_local! {
    /// Each encoder with state holds a reference.
    static PLACES: Rc<()> = Rc::default();
    static CODED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
    /// When the core's CPU time was last read, what it was, and the percentage used until then.
    static CPU: Cell<(Instant, Duration, u8)> = Cell::default();
}

pub struct Compressor {
    algorithm: Algorithm,
    /// Made when the first piece is due.
    encoder: Option<Encoder>,
    place: Option<Rc<()>>,
    input: Option<Buf>,
    /// Small pieces compress badly, so they are joined for as long as more is at hand.
    gathered: Vec<u8>,
    flush: Option<bool>,
    /// A turn of the loop, and the bytes compressed in it.
    spent: (Instant, usize),
    tally: Tally,
}

/// Whether `maxzlibmem` allows one more such encoder.
pub fn has_room_for(algorithm: Algorithm, frontend: &Frontend) -> bool {
    let limits = &frontend.generation.config.global.compression;
    let most = limits
        .memory_mib
        .map_or(MAX_ENCODERS, |mib| (mib as usize).div_ceil(frontend.core.count()));
    !Encoder::has_state(algorithm, limits.level) || PLACES.with(Rc::strong_count) <= most
}

/// Whether `maxcomprate` and `maxcompcpuusage` allow more compression now.
pub fn can_afford(frontend: &Frontend) -> bool {
    let (limits, core) = (&frontend.generation.config.global.compression, &frontend.core);
    let (row, stat) = (&core.shared.row, Stat::CompressionIn);
    let rate = || core.figures.rate(core.figures.total(row, stat), row, stat);
    limits.rate_kib.is_none_or(|most| rate() < u64::from(most) << 10)
        && (limits.cpu_percent == 100 || cpu_percent(frontend) < limits.cpu_percent)
}

fn cpu_percent(frontend: &Frontend) -> u8 {
    let ((read_at, before, percent), core) = (CPU.get(), &frontend.core);
    let elapsed = now().since(read_at);
    let Some(pulse) = core.shared.pulses[core.index].get().filter(|_| elapsed >= CPU_PERIOD) else {
        return percent;
    };
    let used = pulse.cpu_time();
    let percent = (100.0 * used.saturating_sub(before).div_duration_f64(elapsed)) as u8;
    CPU.set((now(), used, percent));
    percent
}

impl Compressor {
    pub fn new(algorithm: Algorithm, tally: Tally) -> Self {
        let level = tally.frontend.generation.config.global.compression.level;
        Self {
            algorithm,
            encoder: None,
            place: Encoder::has_state(algorithm, level).then(|| PLACES.with(Rc::clone)),
            input: None,
            gathered: Vec::new(),
            flush: None,
            spent: <_>::default(),
            tally,
        }
    }

    fn encode(&mut self, is_last: bool, coded: &mut Vec<u8>) -> std::io::Result<()> {
        let (frontend, len) = (&self.tally.frontend, self.gathered.len());
        let level = frontend.generation.config.global.compression.level;
        let encoder = match &mut self.encoder {
            Some(encoder) => encoder,
            none => none.insert(Encoder::new(self.algorithm, level)?),
        };
        let bypasses = encoder.can_bypass() && !can_afford(frontend);
        coded.clear();
        encoder.encode(&self.gathered, (is_last, bypasses), coded)?;
        if bypasses {
            self.tally.add(Stat::CompressionBypassed, len);
        } else {
            for (stat, amount) in [(Stat::CompressionIn, len), (Stat::CompressionOut, coded.len())]
            {
                self.tally.add(stat, amount);
                frontend.core.counts.add(stat, amount as u64);
            }
        }
        self.gathered.clear();
        Ok(())
    }
}

impl Filter for Compressor {
    fn push(&mut self, data: Buf) {
        self.input = Some(data);
    }

    fn flush(&mut self, is_last: bool) {
        self.flush = Some(is_last);
    }

    fn poll_output(&mut self) -> Poll<Result<Option<Buf>, Fault>> {
        let (piece_bytes, turn_bytes) = if self.place.is_some() { SLOW_BYTES } else { QUICK_BYTES };
        if let Some(input) = &mut self.input {
            let len = input.len().min(piece_bytes - self.gathered.len());
            self.gathered.extend_from_slice(&input.split_to(len));
            self.input.take_if(|input| input.is_empty());
        }
        let (len, is_last) = (self.gathered.len(), self.flush == Some(true));
        if !(len == piece_bytes || is_last || (self.flush.is_some() && len > 0)) {
            // A stream that waits holds no buffer.
            self.flush.take().into_iter().for_each(|_| self.gathered = Vec::new());
            return Poll::Ready(Ok(None));
        }
        let spent = if self.spent.0 == now() { self.spent.1 } else { 0 };
        if spent >= turn_bytes {
            TaskId::current().wake_next_turn();
            return Poll::Pending;
        }
        self.spent = (now(), spent + len);
        self.flush.take_if(|is_last| *is_last);
        Poll::Ready(CODED.with_borrow_mut(|coded| {
            self.encode(is_last, coded).map_err(|_| Fault::Closed)?;
            Ok((!coded.is_empty()).then(|| Buf::copy_from(coded)))
        }))
    }

    fn restart(&mut self) {
        (self.encoder, self.input, self.flush) = (None, None, None);
        self.gathered.clear();
    }
}
