//! Bonds joined by simulated cables, on a simulated clock.

use std::time::{Duration, Instant};

use weir_bond::{Bond, Config, LacpConfig, Members, Mode, Negotiation, Pdu};

const TICK: Duration = Duration::from_millis(50);
const FAST: LacpConfig = LacpConfig {
    is_active: true,
    is_fast: true,
    falls_back: false,
};
const PASSIVE: LacpConfig = LacpConfig {
    is_active: false,
    ..FAST
};

fn balanced(lacp: LacpConfig) -> Config {
    Config {
        mode: Mode::BalanceTcp,
        lacp: Some(lacp),
        ..Config::default()
    }
}

/// A bond, and one of its members.
type End = (usize, usize);

/// Bonds of two members. The first is the one under test.
struct Lab {
    bonds: Vec<Bond>,
    cables: Vec<[End; 2]>,
    /// The members that have a carrier, in every bond.
    carriers: Members,
    now: Instant,
    /// The frames that the first bond has sent on its first member.
    sent: Vec<Pdu>,
}

impl Lab {
    fn new(configs: &[Config]) -> Self {
        let bond = |(&config, n): (&Config, u8)| {
            Bond::new(config, &[[2, 0, 0, 0, n, 1], [2, 0, 0, 0, n, 2]], 7)
        };
        let mut lab = Self {
            bonds: configs.iter().zip(1..).map(bond).collect(),
            cables: vec![[(0, 0), (1, 0)], [(0, 1), (1, 1)]],
            carriers: Members(0b11),
            now: Instant::now(),
            sent: Vec::new(),
        };
        lab.cables.retain(|_| configs.len() > 1);
        lab
    }

    /// Gives the members of the first bond that send afterwards.
    fn run(&mut self, seconds: f64) -> u16 {
        for _ in 0..(seconds / TICK.as_secs_f64()).round() as usize {
            self.now += TICK;
            for bond in 0..self.bonds.len() {
                for (member, frame) in self.bonds[bond].advance(self.carriers, self.now) {
                    self.carry((bond, member), frame);
                }
            }
        }
        self.bonds[0].selection().distributing.0
    }

    fn carry(&mut self, from: End, frame: Pdu) {
        self.sent.extend((from == (0, 0)).then_some(frame));
        if let Some(&[a, b]) = self.cables.iter().find(|cable| cable.contains(&from)) {
            let (bond, member) = if a == from { b } else { a };
            self.bonds[bond].receive(member, frame, self.now);
        }
    }
}

#[test]
fn a_backup_takes_over_and_yields_only_to_a_primary() {
    for (primary, at_last) in [(None, 0b10), (Some(0), 0b01)] {
        let mut lab = Lab::new(&[Config {
            primary,
            ..Config::default()
        }]);
        for (carriers, active) in [(0b11, 0b01), (0b10, 0b10), (0b11, at_last), (0, 0)] {
            lab.carriers = Members(carriers);
            assert_eq!(lab.run(0.05), active);
            assert_eq!(lab.bonds[0].selection().collecting.0, active);
        }
    }
}

#[test]
fn a_link_counts_after_its_delay_unless_it_is_the_only_one() {
    let mut lab = Lab::new(&[Config {
        primary: Some(0),
        up_delay: Duration::from_secs(2),
        down_delay: Duration::from_secs(1),
        ..Config::default()
    }]);
    for (carriers, seconds, active) in [
        (0b11, 0.05, 0b01),
        (0b10, 0.9, 0b01),
        (0b10, 0.2, 0b10),
        (0b11, 1.9, 0b10),
        (0b11, 0.2, 0b01),
    ] {
        lab.carriers = Members(carriers);
        assert_eq!(lab.run(seconds), active);
    }
}

#[test]
fn partners_agree_unless_both_are_passive() {
    for (ends, members) in [
        ([FAST, FAST], 0b11),
        ([FAST, PASSIVE], 0b11),
        ([PASSIVE, FAST], 0b11),
        ([PASSIVE, PASSIVE], 0),
    ] {
        let mut lab = Lab::new(&ends.map(balanced));
        assert_eq!([lab.run(1.5), lab.run(200.0)], [members; 2]);
        assert_eq!(lab.sent.is_empty(), members == 0);
    }
}

#[test]
fn frames_go_at_the_rate_that_the_partner_asks_for() {
    for (is_fast, frames) in [(true, 120), (false, 4)] {
        let mut lab = Lab::new(&[FAST, LacpConfig { is_fast, ..FAST }].map(balanced));
        lab.run(5.0);
        lab.sent.clear();
        assert_eq!((lab.run(120.0), lab.sent.len()), (0b11, frames));
    }
}

#[test]
fn a_silent_link_is_given_up_after_three_periods_and_taken_up_again() {
    for (is_fast, period) in [(true, 1.0), (false, 30.0)] {
        let mut lab = Lab::new(&[LacpConfig { is_fast, ..FAST }; 2].map(balanced));
        lab.run(5.0);
        let cable = lab.cables.remove(0);
        assert_eq!([lab.run(period * 1.9), lab.run(period * 1.2)], [0b11, 0b10]);
        lab.run(10.0);
        lab.cables.push(cable);
        assert_eq!(lab.run(2.5), 0b11);
    }
}

#[test]
fn links_to_two_systems_are_not_bonded_and_the_second_takes_over() {
    let mut lab = Lab::new(&[balanced(FAST); 3]);
    lab.cables[1] = [(0, 1), (2, 1)];
    assert_eq!(lab.run(5.0), 0b01);
    assert_eq!(lab.bonds[2].selection().distributing.0, 0);
    lab.carriers = Members(0b10);
    assert_eq!(lab.run(1.5), 0b10);
}

#[test]
fn a_cable_between_two_members_carries_nothing() {
    let mut lab = Lab::new(&[balanced(FAST)]);
    lab.cables = vec![[(0, 0), (0, 1)]];
    assert_eq!(lab.run(10.0), 0);
}

#[test]
fn without_a_partner_it_falls_back_if_it_may_until_one_comes() {
    for (falls_back, state) in [
        (true, Negotiation::FallenBack),
        (false, Negotiation::NoPartner),
    ] {
        let mut lab = Lab::new(&[LacpConfig { falls_back, ..FAST }, FAST].map(balanced));
        let cables = std::mem::take(&mut lab.cables);
        assert_eq!([lab.run(2.5), lab.run(1.0)], [0, falls_back.into()]);
        assert_eq!(lab.bonds[0].negotiation(), state);
        lab.cables = cables;
        assert_eq!(lab.run(2.5), 0b11);
    }
}

#[test]
fn a_partner_that_keeps_changing_gets_three_frames_a_second() {
    let mut lab = Lab::new(&[balanced(FAST)]);
    lab.run(0.05);
    let mut frame = lab.sent[0];
    for round in 0..200 {
        frame[25] = round;
        lab.bonds[0].receive(0, frame, lab.now);
        lab.run(0.05);
    }
    assert!((28..=31).contains(&lab.sent.len()), "{}", lab.sent.len());
}

#[test]
fn a_marker_is_answered_once() {
    let mut lab = Lab::new(&[balanced(FAST)]);
    let mut marker: Pdu = [9; _];
    marker[12..18].copy_from_slice(&[0x88, 0x09, 2, 1, 1, 16]);
    let answer = lab.bonds[0].receive(1, marker, lab.now).unwrap();
    assert_eq!(
        (answer[11], answer[16], &answer[17..]),
        (2, 2, &marker[17..])
    );
    assert_eq!(lab.bonds[0].receive(1, answer, lab.now), None);
}
