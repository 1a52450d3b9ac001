//! `ringway top`: cores, frontends and servers, live in a terminal.

mod draw;

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use ratatui::backend::TestBackend;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::{DefaultTerminal, Terminal};

use crate::cli::Options;
use crate::client::{Client, Table, Target};
use crate::start::{Failure, print};

const PLAIN_WIDTH: u16 = 120;
const MAX_PLAIN_HEIGHT: usize = 500;
const PAGE_ROWS: usize = 20;

#[derive(Debug, PartialEq, Eq, clap::Args)]
pub struct Request {
    #[command(flatten)]
    target: Target,
    /// Seconds between two readings
    #[arg(short, long, value_name = "SECONDS", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    interval: u64,
    /// Print one screen as plain text and exit, as it does when its output is no terminal
    #[arg(long)]
    once: bool,
}

/// All that one screen shows.
struct Screen {
    info: String,
    cores: Table,
    stats: Table,
    /// Why the last reading failed, in which case the figures are older.
    fault: Option<String>,
    /// An index into [`draw::ORDERS`].
    order: usize,
    /// The servers that have been scrolled past.
    skipped: usize,
}

impl Screen {
    fn read(client: &Client) -> Result<Self, Failure> {
        Ok(Self {
            info: client.ask("show info")?.output,
            cores: client.table("show load")?,
            stats: client.table("show stat -1 5 -1")?,
            fault: None,
            order: 0,
            skipped: 0,
        })
    }
}

pub fn run(request: &Request, options: &Options) -> Result<(), Failure> {
    let client = Client::find(&request.target, options)?;
    let mut screen = Screen::read(&client)?;
    if request.once || !io::stdout().is_terminal() {
        return print(&plain(&mut screen).map_err(Failure::to("draw"))?);
    }
    let mut terminal = ratatui::try_init().map_err(Failure::to("set up the terminal"))?;
    let outcome = watch(&mut terminal, &client, screen, Duration::from_secs(request.interval));
    ratatui::restore();
    outcome.map_err(Failure::to("draw"))
}

fn plain(screen: &mut Screen) -> io::Result<String> {
    let height = draw::height(screen, PLAIN_WIDTH).min(MAX_PLAIN_HEIGHT);
    let mut terminal = Terminal::new(TestBackend::new(PLAIN_WIDTH, height as u16))?;
    let frame = terminal.draw(|frame| draw::draw(frame, screen))?;
    let lines = frame.buffer.content.chunks(PLAIN_WIDTH.into());
    let lines = lines.map(|cells| cells.iter().map(|cell| cell.symbol()).collect::<String>());
    Ok(lines.map(|line| line.trim_end().to_owned() + "\n").collect())
}

fn watch(
    terminal: &mut DefaultTerminal,
    client: &Client,
    mut screen: Screen,
    interval: Duration,
) -> io::Result<()> {
    let mut due = Instant::now() + interval;
    loop {
        terminal.draw(|frame| draw::draw(frame, &mut screen))?;
        if !event::poll(due.saturating_duration_since(Instant::now()))? {
            match Screen::read(client) {
                Ok(next) => {
                    screen = Screen { order: screen.order, skipped: screen.skipped, ..next }
                }
                Err(failure) => screen.fault = Some(failure.render()),
            }
            due = Instant::now() + interval;
        } else if let Event::Key(key) = event::read()? {
            match key.code {
                KeyCode::Char('q') | KeyCode::Esc => return Ok(()),
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                    return Ok(());
                }
                KeyCode::Char('s') => {
                    (screen.order, screen.skipped) = ((screen.order + 1) % draw::ORDERS.len(), 0)
                }
                KeyCode::Down | KeyCode::Char('j') => screen.skipped += 1,
                KeyCode::Up | KeyCode::Char('k') => {
                    screen.skipped = screen.skipped.saturating_sub(1)
                }
                KeyCode::PageDown => screen.skipped += PAGE_ROWS,
                KeyCode::PageUp => screen.skipped = screen.skipped.saturating_sub(PAGE_ROWS),
                _ => {}
            }
        }
    }
}
