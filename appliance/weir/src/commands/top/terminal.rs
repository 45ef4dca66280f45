//! Holds the terminal, and redraws it at each snapshot and key.
//!
//! Snapshots and keys are each read on a thread of their own, since either can wait for long.

use std::{iter, thread};

use anyhow::{Context, Result};
use crossbeam::channel::{self, Receiver, select};
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEvent, KeyModifiers};
use weir_runtime::signals::{self, Signals};
use weir_runtime::snapshot::{Measure, Snapshot};

use super::dashboard::Dashboard;
use super::feed::Feed;

/// A feed that fails at once is an error like any other, and leaves the terminal alone.
pub fn show(measure: Measure, open: impl FnOnce() -> Result<Feed> + Send + 'static) -> Result<()> {
    let signals = signals::listen()?;
    let snapshots = relay(|| open().unwrap_or_else(|error| Box::new(iter::once(Err(error)))));
    let first = select! {
        recv(snapshots) -> first => first??,
        recv(signals.stop) -> _ => return Ok(()),
        recv(signals.reload) -> _ => return Ok(()),
    };
    let mut terminal = ratatui::try_init().context("cannot use the terminal")?;
    let outcome = watch(
        &mut terminal,
        Dashboard::new(first, measure),
        snapshots,
        &signals,
    );
    // A terminal that has hung up cannot be restored, and nobody is there to be told.
    if ratatui::try_restore().is_err() {
        std::mem::forget(terminal);
    }
    outcome
}

fn relay<I>(items: impl FnOnce() -> I + Send + 'static) -> Receiver<I::Item>
where
    I: Iterator<Item: Send + 'static>,
{
    let (sender, receiver) = channel::bounded(1);
    thread::spawn(move || items().try_for_each(|item| sender.send(item).ok()));
    receiver
}

fn watch(
    terminal: &mut DefaultTerminal,
    mut dashboard: Dashboard,
    mut snapshots: Receiver<Result<Snapshot>>,
    signals: &Signals,
) -> Result<()> {
    let events = relay(|| iter::repeat_with(event::read));
    loop {
        terminal.draw(|frame| frame.render_widget(&dashboard, frame.area()))?;
        select! {
            recv(snapshots) -> next => match next {
                Ok(next) => dashboard.update(next),
                Err(_) => snapshots = channel::never(),
            },
            recv(events) -> event => match event?? {
                Event::Key(key) if is_quit(key) => return Ok(()),
                Event::Key(key) => dashboard.press(key.code),
                _ => {}
            },
            recv(signals.stop) -> _ => return Ok(()),
            // SIGHUP, which here means what it says.
            recv(signals.reload) -> _ => return Ok(()),
        }
    }
}

fn is_quit(key: KeyEvent) -> bool {
    let is_control = key.modifiers.contains(KeyModifiers::CONTROL);
    key.code == KeyCode::Char('q') || is_control && matches!(key.code, KeyCode::Char('c' | 'd'))
}
