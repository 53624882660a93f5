//! What depends on M alone, or on the last solve with it, and so can serve the next one.

use std::any::{Any, TypeId};

use super::Monitor;

/// What the last method would do with a start for the next problem.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum StartUse {
    /// It reads the active set from it.
    #[default]
    ActiveSet,
    /// It iterates from it, and so gains from a start that is nearer still.
    Iterate,
    /// It finds the solution without one, sooner than a start could be judged.
    Nothing,
}

/// At most one value of each type.
#[derive(Default)]
pub(crate) struct Kept {
    /// The limit on threads of the solves that have had it.
    lent: Option<Option<usize>>,
    values: Vec<Box<dyn Any + Send>>,
    /// The types among them that were learnt from a q, and not from M alone.
    learnt: Vec<TypeId>,
    /// The method that solved the last problem.
    pub(super) winner: &'static str,
    pub start_use: StartUse,
}

impl Kept {
    /// Readies it for a solve with this limit on threads. Returns whether it holds anything from earlier solves.
    ///
    /// Hierarchies and schedules are laid out for their threads, so a new limit starts afresh.
    pub(crate) fn lend(&mut self, threads: Option<usize>) -> bool {
        let same = self.lent == Some(threads);
        if !same {
            *self = Self {
                lent: Some(threads),
                ..Self::default()
            };
        }
        same
    }

    /// Drops what a failed solve may have spoilt. What is known of M stays only if the caller cut that solve short.
    pub(super) fn forget(&mut self, cut_short: bool) {
        self.values
            .retain(|value| cut_short && !self.learnt.contains(&(**value).type_id()));
        if !cut_short {
            (self.winner, self.start_use) = Default::default();
        }
    }
}

impl Monitor<'_> {
    /// The method that solved the last problem with this matrix.
    pub(crate) fn winner(&self) -> &'static str {
        self.kept.as_ref().map_or("", |kept| kept.winner)
    }

    /// Takes out the value of this type that an earlier solve has left.
    pub(crate) fn recall<T: Any>(&mut self) -> Option<T> {
        let values = &mut self.kept.as_mut()?.values;
        let at = values.iter().position(|value| value.is::<T>())?;
        values.swap_remove(at).downcast().ok().map(|value| *value)
    }

    /// Leaves a value for later solves. It is made only if any may follow.
    pub(crate) fn remember<T: Any + Send>(&mut self, value: impl FnOnce() -> T) {
        if let Some(kept) = &mut self.kept {
            kept.values.retain(|value| !value.is::<T>());
            kept.values.push(Box::new(value()));
        }
    }

    /// As `remember`, for a value that depends on q too, and so is dropped if this solve fails.
    #[allow(dead_code)]
    pub(crate) fn learn<T: Any + Send>(&mut self, value: impl FnOnce() -> T) {
        self.remember(value);
        if let Some(kept) = self
            .kept
            .as_mut()
            .filter(|kept| !kept.learnt.contains(&TypeId::of::<T>()))
        {
            kept.learnt.push(TypeId::of::<T>());
        }
    }

    /// Says what the running method would do with the next solve's start.
    pub(crate) fn uses_start(&mut self, start_use: StartUse) {
        self.kept
            .iter_mut()
            .for_each(|kept| kept.start_use = start_use);
    }
}
