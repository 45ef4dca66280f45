//! Lays a snapshot out on a terminal of any size. At 80 by 24, every part has room.

use std::collections::VecDeque;

use anyhow::Result;
use ratatui::crossterm::event::KeyCode;
use ratatui::prelude::*;
use ratatui::widgets::{self, RenderDirection, Sparkline};
use weir_runtime::snapshot::{Measure, Row, Snapshot, Switch, Table, tables};
use weir_text::Printable;

const KEYS: &str = " b/p rank  tab zoom  q quit ";
const GAP: u16 = 2;
/// Of the bar and the graph beside the switch's figures.
const GRAPH_WIDTH: u16 = 17;
/// A queue that is shallower than this is drawn as shallow.
const SMALLEST_QUEUE_SCALE: u64 = 64;
const STAGE_COLOURS: [Color; 3] = [Color::Green, Color::Yellow, Color::Red];

pub struct Dashboard {
    snapshot: Snapshot,
    /// Why the snapshot is not being renewed.
    fault: Option<String>,
    /// Of the queue, the latest first.
    depths: VecDeque<u64>,
    measure: Measure,
    /// The one table that has the whole terminal.
    zoom: Option<usize>,
}

impl Dashboard {
    pub fn new(first: Snapshot, measure: Measure) -> Self {
        Self {
            depths: first.switch.iter().map(|switch| switch.queued).collect(),
            snapshot: first,
            fault: None,
            measure,
            zoom: None,
        }
    }

    pub fn update(&mut self, next: Result<Snapshot>) {
        self.fault = next.as_ref().err().map(|fault| format!("{fault:#}"));
        if let Ok(snapshot) = next {
            (snapshot.switch.iter()).for_each(|switch| self.depths.push_front(switch.queued));
            self.depths.truncate(GRAPH_WIDTH.into());
            self.snapshot = snapshot;
        }
    }

    pub fn press(&mut self, key: KeyCode) {
        match key {
            KeyCode::Char('b') => self.measure = Measure::Bytes,
            KeyCode::Char('p') => self.measure = Measure::Packets,
            KeyCode::Tab => {
                let next = self.zoom.map_or(0, |zoom| zoom + 1);
                self.zoom = (next < self.tables().len()).then_some(next);
            }
            KeyCode::Esc => self.zoom = None,
            _ => {}
        }
    }

    /// Each with the rows that it gets for every one that the others get.
    fn tables(&self) -> Vec<(Table, usize)> {
        let snapshot = &self.snapshot;
        let mut all = Vec::new();
        all.extend((!snapshot.ports.is_empty()).then(|| (tables::ports(snapshot), 1)));
        all.push(match &snapshot.talkers {
            Some(talkers) => (tables::talkers(talkers, self.measure), 2),
            None => (Table::absent("Top talkers", tables::NO_TALKERS), 1),
        });
        let inspection = snapshot.inspection.iter().flat_map(tables::inspection);
        all.extend(inspection.map(|table| (table, 1)));
        all
    }

    fn draw_title(&self, area: Rect, buffer: &mut Buffer) {
        let has_keys = self.fault.is_none() && usize::from(area.width) >= 2 * KEYS.len();
        let keys = Constraint::Length(u16::from(has_keys) * KEYS.len() as u16);
        let [left, right] = area.layout(&Layout::horizontal([Constraint::Fill(1), keys]));
        let title = Printable(self.fault.as_ref().unwrap_or(&self.snapshot.title)).to_string();
        let title = Span::from(shortened(&title, left.width.into())).bold();
        if self.fault.is_some() {
            title.red()
        } else {
            title
        }
        .render(left, buffer);
        KEYS.dim().render(right, buffer);
    }

    fn draw_switch(&self, switch: &Switch, area: Rect, buffer: &mut Buffer) {
        let columns = [8, GRAPH_WIDTH, 16, 16, 20].map(Constraint::Max);
        let [lookups, queue] = area
            .layout(&Layout::vertical([1, 1]))
            .map(|line| line.layout::<5>(&Layout::horizontal(columns).spacing(1)));
        "Lookups".bold().render(lookups[0], buffer);
        shares_bar(switch.lookups, lookups[1].width).render(lookups[1], buffer);
        for ((text, colour), &place) in (tables::lookups(switch).into_iter())
            .zip(STAGE_COLOURS)
            .zip(&lookups[2..])
        {
            text.fg(colour).render(place, buffer);
        }

        "Queue".bold().render(queue[0], buffer);
        let deepest = self
            .depths
            .iter()
            .copied()
            .fold(SMALLEST_QUEUE_SCALE, u64::max);
        // The lowest mark stands for an empty queue, so that the graph shows how long it has run.
        let marks = self
            .depths
            .iter()
            .map(|depth| 1 + (7 * depth).div_ceil(deepest));
        let graph = Sparkline::default().data(marks).max(8).cyan();
        graph
            .direction(RenderDirection::RightToLeft)
            .render(queue[1], buffer);
        let [waiting, shed, dropped] = tables::queue(switch, self.snapshot.seconds).map(Span::from);
        waiting.render(queue[2], buffer);
        if switch.shed > 0 {
            shed.red().bold()
        } else {
            shed
        }
        .render(queue[3], buffer);
        dropped.render(queue[4], buffer);
    }
}

impl Widget for &Dashboard {
    fn render(self, area: Rect, buffer: &mut Buffer) {
        let switch = self.snapshot.switch.filter(|_| self.zoom.is_none());
        let [title, figures, rest] = area.layout(&Layout::vertical([
            Constraint::Length(1),
            Constraint::Length(if switch.is_some() { 2 } else { 0 }),
            Constraint::Fill(1),
        ]));
        self.draw_title(title, buffer);
        (switch.iter()).for_each(|switch| self.draw_switch(switch, figures, buffer));

        let mut tables = self.tables();
        if let Some(zoom) = self.zoom.filter(|&zoom| zoom < tables.len()) {
            tables = vec![tables.swap_remove(zoom)];
        }
        let places = Layout::vertical(heights(&tables, rest.height)).split(rest);
        for ((table, _), &place) in tables.iter().zip(&*places) {
            draw_table(table, place, buffer);
        }
    }
}

/// Deals out the lines in turns, until each table has all of its rows or there are no more.
fn heights(tables: &[(Table, usize)], mut lines: u16) -> Vec<u16> {
    let mut heights = vec![0; tables.len()];
    for turn in 0..usize::from(lines) {
        for (height, (table, pace)) in heights.iter_mut().zip(tables) {
            let due = (1 + turn * pace).min(1 + table.rows.len().max(1)) as u16;
            let dealt = (due - *height).min(lines);
            (*height, lines) = (*height + dealt, lines - dealt);
        }
    }
    heights
}

fn draw_table(table: &Table, area: Rect, buffer: &mut Buffer) {
    // No column of figures, such as one of IPv6 addresses, may crowd out the names.
    let widths = (table.widths().into_iter()).map(|width| (width as u16).min(area.width / 4));
    let figures: u16 = widths.clone().map(|width| width + GAP).sum();
    let widths = Vec::from_iter(
        [area.width.saturating_sub(figures)]
            .into_iter()
            .chain(widths),
    );
    let line = |row: &Row| {
        let cells = [&row.name].into_iter().chain(&row.figures).zip(&widths);
        let cells = cells.enumerate().map(|(column, (text, &width))| {
            let text = Line::from(shortened(text, width.into()));
            if column == 0 {
                text
            } else {
                text.right_aligned()
            }
        });
        let line = widgets::Row::new(cells);
        if row.is_alarming { line.red() } else { line }
    };
    let rows = table.rows.iter().take(area.height.into()).map(line);
    let heading = line(&table.heading).black().on_cyan();
    let widget = widgets::Table::new(rows, widths.clone()).header(heading);
    Widget::render(widget.column_spacing(GAP), area, buffer);
    if let (true, Some(below)) = (table.rows.is_empty(), area.rows().nth(1)) {
        table.if_empty.dim().render(below, buffer);
    }
}

/// A bar in which each stage has its share of the width.
fn shares_bar(counts: [u64; 3], width: u16) -> Line<'static> {
    let (all, mut so_far, mut drawn) = (counts.iter().sum::<u64>().max(1), 0, 0);
    Line::from_iter(
        counts
            .into_iter()
            .zip(STAGE_COLOURS)
            .map(|(count, colour)| {
                so_far += count;
                let end = (f64::from(width) * so_far as f64 / all as f64).round() as usize;
                "■"
                    .repeat(end - std::mem::replace(&mut drawn, end))
                    .fg(colour)
            }),
    )
}

/// Cuts text to `width`. Addresses lose their middles, so that both hosts and ports still show.
fn shortened(text: &str, width: usize) -> String {
    let length = |text: &str| text.chars().count();
    let cut = |text: &str, width: usize, tail: usize| match length(text) > width {
        true => {
            let head = text.chars().take(width.saturating_sub(tail + 1));
            let tail = text.chars().skip(length(text) - tail);
            String::from_iter(head.chain(['…']).chain(tail))
        }
        false => text.to_owned(),
    };
    match text.splitn(5, ' ').collect::<Vec<_>>()[..] {
        [proto, src, arrow @ ("->" | "<->"), dst] if length(text) > width => {
            let each = width.saturating_sub(length(proto) + arrow.len() + 3) / 2;
            let [src, dst] = [src, dst].map(|end| cut(end, each, each * 2 / 3));
            format!("{proto} {src} {arrow} {dst}")
        }
        [address] if address.contains(':') => cut(address, width, width / 2),
        _ => cut(text, width, 0),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use weir_packet::FlowKey;
    use weir_squid::HeavyHitters;

    use super::*;
    use weir_runtime::snapshot::{Alert, Costs, Inspection, Port, Rule, Talkers};

    /// More of everything than fits, with long addresses and with text that would steer a terminal.
    fn crowded() -> Dashboard {
        let flow = |port: u16| {
            let end =
                |host: u16, port| ([0x2001, 0xdb8, 0xaaaa, 0xbbbb, 1, 2, 3, host], port).into();
            FlowKey::new(end(1, 40_000 + port), end(2, 443), 6)
        };
        let (mut talkers, mut costs) = (HeavyHitters::new(256, 1), HeavyHitters::new(256, 1));
        for n in 1..=50 {
            talkers.add(flow(n), [1000 * u32::from(n), 51 - u32::from(n)]);
            costs.add(flow(n), [n.into()]);
        }
        let (span, message) = (Duration::from_secs(30), "\x1b[2Jwipe ".repeat(30));
        let rule = Rule {
            sid: 7,
            message: message.clone(),
            cycles: 9,
            tries: 2,
            matches: 1,
        };
        let alert = Alert {
            second: 3661,
            message,
            severity: 1,
            hosts: Some([flow(1).src().ip(); 2]),
        };
        let snapshot = Snapshot {
            title: "weir".to_owned(),
            seconds: 1.0,
            ports: vec![
                Port {
                    name: "1 uplink".to_owned(),
                    rx_bytes: 125_000,
                    ..Port::default()
                };
                40
            ],
            switch: Some(Switch {
                lookups: [90, 9, 1],
                queued: 12,
                shed: 3,
                dropped: 4,
            }),
            talkers: Some(Talkers::counted(&talkers.take(), 50, span)),
            inspection: Some(Inspection {
                costs: Costs::new(&costs.take(), 50, span),
                rules: vec![rule; 50],
                alerts: vec![alert; 50],
            }),
        };
        Dashboard::new(snapshot, Measure::Bytes)
    }

    fn drawn(dashboard: &Dashboard, width: u16, height: u16) -> String {
        let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
        dashboard.render(buffer.area, &mut buffer);
        buffer.content.iter().map(|cell| cell.symbol()).collect()
    }

    #[test]
    fn every_part_shows_at_80_by_24() {
        let text = drawn(&crowded(), 80, 24);
        let parts = [
            "1 uplink (down)",
            "1.0 Mb/s",
            "slow path 1.0%",
            "shed 3 p/s",
            "all drops 4 p/s",
            ":1]:40050 -> [2001",
            ":2]:443",
            "50.0 kB",
            ":1]:40050 <-> [2001",
            r"7 \x1b[2Jwipe",
            r"01:01:01 \x1b[2Jwipe",
        ];
        (parts.iter()).for_each(|part| assert!(text.contains(part), "{part} in {text}"));
    }

    #[test]
    fn keys_change_the_ranking_and_give_one_table_the_screen() {
        let mut dashboard = crowded();
        for key in [KeyCode::Char('p'), KeyCode::Tab, KeyCode::Tab] {
            dashboard.press(key);
        }
        let text = drawn(&dashboard, 80, 24);
        assert!(text.contains("]:40001 ") && text.contains("]:40022 ") && !text.contains("Ports"));
    }

    #[test]
    fn no_terminal_is_too_small_for_the_title() {
        let dashboard = crowded();
        for (width, height) in (1..50)
            .step_by(3)
            .flat_map(|w| (1..12).map(move |h| (w, h)))
        {
            assert!(!drawn(&dashboard, width, height).trim().is_empty());
        }
        assert_eq!(drawn(&dashboard, 0, 0), "");
    }
}
