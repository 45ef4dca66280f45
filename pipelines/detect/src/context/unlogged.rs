//! The transactions whose records a `config` rule has turned off.

use weir_protocols::Transaction;
use weir_stream::Direction;

use super::DetectionContext;
use crate::state::State;

/// How many unlogged requests can wait for their answers. The answer to an older one is logged.
const MAX_AWAITED: usize = 256;

impl State {
    #[inline]
    pub fn is_logged(&self, transaction: &Transaction) -> bool {
        self.rare().is_none_or(|rare| {
            !rare.unlogged.contains(&transaction.id())
                && answered(transaction).is_none_or(|it| !rare.unlogged_answers.contains(&it))
        })
    }
}

/// The exchange of which a transaction is only the answer.
fn answered(transaction: &Transaction) -> Option<u16> {
    (transaction.exchange()).filter(|_| !transaction.carries(Direction::ToServer))
}

impl DetectionContext<'_> {
    /// Keeps the transaction at `place` out of the log, and its answer if that is another.
    pub(super) fn disable_logging(&mut self, place: Option<usize>) {
        let Some(transaction) = place.and_then(|at| self.state.session.transactions().nth(at))
        else {
            return;
        };
        let id = transaction.id();
        let asked = (transaction.exchange()).filter(|_| transaction.carries(Direction::ToServer));
        let rare = self.state.rare_mut();
        if !rare.unlogged.contains(&id) {
            rare.unlogged.push(id);
            rare.unlogged_answers.extend(asked);
        }
        if rare.unlogged_answers.len() > MAX_AWAITED {
            rare.unlogged_answers.pop_front();
        }
    }

    /// Call it before complete transactions are released.
    #[inline]
    pub(super) fn forget_unlogged(&mut self) {
        let State {
            session, detail, ..
        } = &mut *self.state;
        let Some(rare) = detail.as_mut().and_then(|it| it.rare.as_mut()) else {
            return;
        };
        for transaction in session.transactions().filter(|it| it.is_complete()) {
            rare.unlogged.retain(|&id| id != transaction.id());
            let exchange = answered(transaction);
            rare.unlogged_answers.retain(|&it| Some(it) != exchange);
        }
    }
}
