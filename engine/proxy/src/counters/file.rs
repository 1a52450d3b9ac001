//! `shm-stats-file`. Its format is in `docs/reloading.md`.
//!
//! A slot has one writer, so two processes cannot share a file. Each makes its own, starts from the
//! totals in the last one's, and then takes its name. While that process drains, it is read again.
//!
//! A start can still fail once it has taken the name, and lost the privilege to give it back. So the
//! last file keeps a second name, and counts until the new one is confirmed.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use ringway_runtime::CounterSegment;
use ringway_runtime::os::Draft;
use rustix::fs::{FallocateFlags, OFlags, fallocate};

use super::{Kind, ROWS_PER_CHUNK, SLOTS};
use crate::stats::Stat;

const MAGIC: &[u8; 16] = b"RINGWAY-COUNTERS";
const VERSION: u32 = 1;
const HEADER_BYTES: usize = 16 << 10;
/// Where the header has its five numbers, and the names of the slots.
const NUMBERS_AT: usize = 16;
const UNCONFIRMED_AT: usize = 36;
const NAMES_AT: usize = 64;
const LABEL_BYTES: usize = 128;

/// By kind and guid: each total that is not zero.
pub type Totals = HashMap<(Kind, String), Vec<(Stat, u64)>>;

/// The file that this process counts in. It is locked for as long as the process lives.
pub struct StatsFile {
    file: File,
    shape: Shape,
    path: PathBuf,
    /// Present until it takes the place of the last one.
    draft: Option<Draft>,
}

/// The file of the process before this one.
pub struct Predecessor {
    file: File,
    /// What has been taken from it so far.
    taken: HashMap<(Kind, String, usize), u64>,
}

#[derive(Clone, Copy)]
struct Shape {
    blocks: u32,
    slots: u32,
    rows: u32,
    chunks: u32,
}

impl StatsFile {
    /// Makes a file beside `path`, which stays as it is until [`Self::publish`].
    pub fn create(path: &Path, cores: usize) -> io::Result<Self> {
        let draft = Draft::create(path)?;
        // The copy shares the draft's lock.
        let file = draft.file.try_clone()?;
        let (blocks, slots, rows) = (cores as u32 + 1, SLOTS as u32, ROWS_PER_CHUNK as u32);
        let shape = Shape { blocks, slots, rows, chunks: 0 };
        let made = Self { file, shape, path: path.into(), draft: Some(draft) };
        let mut header = [&MAGIC[..], &[0; NAMES_AT - MAGIC.len()]].concat();
        header.extend(Stat::ALL.iter().flat_map(|(_, name)| name.bytes().chain([b'\n'])));
        header.resize(HEADER_BYTES, 0);
        header[UNCONFIRMED_AT] = 1;
        made.file.write_all_at(&header, 0)?;
        made.write_shape().map(|()| made)
    }

    /// Gives it its name.
    pub fn publish(&mut self) -> io::Result<()> {
        let (last, previous) = (open_to_read(&self.path)?, previous(&self.path));
        if last.as_ref().is_none_or(is_confirmed) {
            let _ = fs::remove_file(&previous);
            last.map(|_| fs::hard_link(&self.path, previous)).transpose()?;
        }
        self.draft.take().map_or(Ok(()), Draft::publish)
    }

    /// Says that it has the last one's totals, and that its process serves.
    pub fn confirm(&mut self) -> io::Result<()> {
        self.file.write_all_at(&[0], UNCONFIRMED_AT as u64)
    }

    /// A new chunk, and its number. Its room is set aside now, or a full disk would be a crash later.
    pub(super) fn grow(&mut self) -> io::Result<(CounterSegment, usize)> {
        let (number, shape) = (self.shape.chunks as usize, self.shape);
        let start = shape.chunk_at(number);
        fallocate(&self.file, FallocateFlags::empty(), start, shape.chunk_bytes())?;
        let counts_at = start + shape.directory_bytes();
        let slots = ROWS_PER_CHUNK * SLOTS;
        let chunk = CounterSegment::in_file(&self.file, counts_at, shape.blocks as usize, slots)?;
        self.shape.chunks += 1;
        self.write_shape().map(|()| (chunk, number))
    }

    pub(super) fn label(
        &self,
        chunk: usize,
        row: usize,
        label: Option<(Kind, &str)>,
    ) -> io::Result<()> {
        let mut entry =
            label.map_or(Vec::new(), |(kind, guid)| [&[kind as u8], guid.as_bytes()].concat());
        entry.resize(LABEL_BYTES, 0);
        self.file.write_all_at(&entry, self.shape.chunk_at(chunk) + (row * LABEL_BYTES) as u64)
    }

    fn write_shape(&self) -> io::Result<()> {
        let Shape { blocks, slots, rows, chunks } = self.shape;
        let numbers = [VERSION, blocks, slots, rows, chunks].map(u32::to_le_bytes);
        self.file.write_all_at(numbers.as_flattened(), NUMBERS_AT as u64)
    }
}

impl Predecessor {
    /// `None` if there is no such file. One that cannot be read whole is an error.
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        let Some(mut file) = open_to_read(path)? else { return Ok(None) };
        if header(&file).map(|_| !is_confirmed(&file))? {
            file = open_to_read(&previous(path))?.unwrap_or(file);
        }
        header(&file).map(|_| Some(Self { file, taken: HashMap::new() }))
    }

    /// Whether its process may still count.
    pub fn is_alive(&self) -> bool {
        self.file.try_lock_shared().is_err()
    }

    /// What it has counted since the last call.
    pub fn take(&mut self) -> io::Result<Totals> {
        let (shape, stats) = header(&self.file)?;
        let (mut totals, mut directory) =
            (Totals::new(), vec![0; shape.directory_bytes() as usize]);
        for chunk in 0..shape.chunks as usize {
            self.file.read_exact_at(&mut directory, shape.chunk_at(chunk))?;
            for (row, label) in directory.chunks(LABEL_BYTES).enumerate() {
                let Some((kind, guid)) = read_label(label) else { continue };
                let sums = self.sums(shape, chunk, row)?;
                let known = stats.iter().zip(sums).filter_map(|(stat, sum)| Some(((*stat)?, sum)));
                let news = known.filter(|&(_, sum)| sum != 0).map(|(stat, sum)| {
                    let before = self.taken.insert((kind, guid.clone(), stat as usize), sum);
                    (stat, sum.saturating_sub(before.unwrap_or(0)))
                });
                let news = news.collect();
                totals.insert((kind, guid), news);
            }
        }
        Ok(totals)
    }

    /// One row's slots, over all blocks.
    fn sums(&self, shape: Shape, chunk: usize, row: usize) -> io::Result<Vec<u64>> {
        let mut sums = vec![0u64; shape.slots as usize];
        let mut slots = vec![[0; 8]; sums.len()];
        for block in 0..u64::from(shape.blocks) {
            let before = (block * u64::from(shape.rows) + row as u64) * u64::from(shape.slots);
            let at = shape.chunk_at(chunk) + shape.directory_bytes() + 8 * before;
            self.file.read_exact_at(slots.as_flattened_mut(), at)?;
            for (sum, slot) in sums.iter_mut().zip(&slots) {
                *sum = sum.wrapping_add(u64::from_ne_bytes(*slot));
            }
        }
        Ok(sums)
    }
}

fn open_to_read(path: &Path) -> io::Result<Option<File>> {
    let flags = (OFlags::NOFOLLOW | OFlags::NONBLOCK).bits() as i32;
    match File::options().read(true).custom_flags(flags).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

fn previous(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".previous");
    name.into()
}

fn is_confirmed(file: &File) -> bool {
    let mut flag = [0];
    file.read_exact_at(&mut flag, UNCONFIRMED_AT as u64).is_ok() && flag == [0]
}

/// A file's shape, and for each slot the total that it holds, if this release has that.
fn header(file: &File) -> io::Result<(Shape, Vec<Option<Stat>>)> {
    let refuse = |cause: &str| Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    let len = file.metadata()?.len();
    let mut header = vec![0; len.min(HEADER_BYTES as u64) as usize];
    file.read_exact_at(&mut header, 0)?;
    if !header.iter().zip(MAGIC).all(|(found, wanted)| found == wanted) {
        return refuse("it is not a stats file of Ringway's");
    }
    let numbers = header.get(NUMBERS_AT..).map_or(&[][..], |rest| rest.as_chunks::<4>().0);
    let number = |index: usize| numbers.get(index).map(|bytes| u32::from_le_bytes(*bytes));
    if let Some(version) = number(0).filter(|&version| version != VERSION) {
        return refuse(&format!(
            "it has format version {version}, and this release reads {VERSION}"
        ));
    }
    let [blocks, slots, rows, chunks] = [1, 2, 3, 4].map(|index| number(index).unwrap_or(0));
    let shape = Shape { blocks, slots, rows, chunks };
    if len < HEADER_BYTES as u64 {
        return refuse("it is cut short");
    } else if [blocks, slots, rows].iter().any(|count| !(1..=4096).contains(count))
        || chunks > 1 << 20
    {
        return refuse("its header is damaged");
    } else if len < shape.chunk_at(chunks as usize) {
        return refuse("it is cut short");
    }
    let names = header[NAMES_AT..].split(|&byte| byte == b'\n').take(slots as usize);
    let stat = |name| Stat::named(str::from_utf8(name).ok()?).filter(|stat| stat.accumulates());
    Ok((shape, names.map(stat).collect()))
}

fn read_label(label: &[u8]) -> Option<(Kind, String)> {
    let kinds = [Kind::Frontend, Kind::Listener, Kind::Backend, Kind::Server];
    let kind = kinds.into_iter().find(|&kind| kind as u8 == label[0])?;
    Some((kind, str::from_utf8(&label[1..]).ok()?.trim_end_matches('\0').into()))
}

impl Shape {
    fn directory_bytes(self) -> u64 {
        u64::from(self.rows) * LABEL_BYTES as u64
    }

    fn chunk_bytes(self) -> u64 {
        let counts = [self.blocks, self.rows, self.slots].map(u64::from).iter().product::<u64>();
        self.directory_bytes() + 8 * counts
    }

    fn chunk_at(self, number: usize) -> u64 {
        HEADER_BYTES as u64 + number as u64 * self.chunk_bytes()
    }
}
