//! Sweeps that change their treatment of friction whenever it stops paying.

use super::sweeps::{Friction, Sweeps};
use super::system::System;

/// The treatments in their order. Lags steady a loose pile, but brake a drift among sliding contacts.
const TURNS: [Friction; 5] = [
    Friction::Direct,
    Friction::Lagged(0.2),
    Friction::Lagged(0.05),
    Friction::Direct,
    Friction::Lagged(0.015),
];
/// Following a drift slows down easy problems, so it starts only with this turn.
const FIRST_DRIFT: usize = 3;
/// A treatment stays while each spell brings the residual below this share of that in the last.
const GAIN: f64 = 0.2;
/// The sweeps in the first spell, their growth with each turn, and the most.
const FIRST_SPELL: f64 = 300.0;
const SPELL_GROWTH: f64 = 1.5;
const LONGEST_SPELL: f64 = 1e4;
/// The sweeps between two looks at the residual are a quarter of those done, within these bounds.
const ROUND: (usize, usize) = (2, 20);

pub(super) struct FrictionSchedule<const D: usize> {
    sweeps: Sweeps<D>,
    turn: usize,
    /// The sweeps done in all, and by the start of this spell.
    done: usize,
    spell_start: usize,
    /// The least residuals of this spell and of the last.
    least: f64,
    before: f64,
    pub residual: f64,
}

impl<const D: usize> FrictionSchedule<D> {
    pub(super) fn new(system: &System<D>, r: &[[f64; D]]) -> Self {
        Self {
            sweeps: Sweeps::new(system, r, TURNS[0]),
            turn: 0,
            done: 0,
            spell_start: 0,
            least: f64::INFINITY,
            before: 1.0,
            residual: f64::INFINITY,
        }
    }

    pub(super) fn r(&self) -> &[[f64; D]] {
        &self.sweeps.r
    }

    /// Goes on from `r` with the next treatment.
    pub(super) fn restart(&mut self, system: &System<D>, r: &[[f64; D]]) {
        self.sweeps = Sweeps::new(system, r, Friction::Direct);
        self.next_turn(system);
    }

    fn next_turn(&mut self, system: &System<D>) {
        self.turn += 1;
        self.sweeps.switch(system, TURNS[self.turn % TURNS.len()]);
        if self.turn >= FIRST_DRIFT {
            self.sweeps.momentum.follow_drift();
        }
    }

    /// Sweeps a few times and measures the residual. Returns the number of sweeps.
    pub(super) fn round(&mut self, system: &System<D>) -> usize {
        let spell = (FIRST_SPELL * SPELL_GROWTH.powf(self.turn as f64)).min(LONGEST_SPELL);
        if (self.done - self.spell_start) as f64 >= spell {
            if self.least > GAIN * self.before {
                self.next_turn(system);
            }
            self.before = std::mem::replace(&mut self.least, f64::INFINITY);
            self.spell_start = self.done;
        }
        let count = (ROUND.0 + self.done / 4).min(ROUND.1);
        self.sweeps.run(system, count);
        self.done += count;
        self.residual = system.residual(&self.sweeps.r);
        self.least = self.least.min(self.residual);
        count
    }
}
