//! What depends on M alone, or on the last solve with it, and so can serve the next one.

use std::any::Any;

use super::Monitor;
use crate::solution::MethodId;

/// What the last method would do with a start for the next problem.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum WarmStartKind {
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
pub(crate) struct SolveCache {
    /// The limit on threads of the solves that have had it.
    threads_used: Option<Option<usize>>,
    values: Vec<Box<dyn Any + Send>>,
    /// The values for an earlier M.
    outdated: Vec<Box<dyn Any + Send>>,
    /// The work of the last solve that succeeded.
    pub(super) last_work: f64,
    /// The method that solved the last problem.
    pub(super) last_method: Option<MethodId>,
    pub warm_start_kind: WarmStartKind,
}

impl SolveCache {
    /// Readies it for a solve with this limit on threads. Returns whether it holds anything from earlier solves.
    ///
    /// Hierarchies and schedules are laid out for their threads, so a new limit starts afresh.
    pub(crate) fn reset_if_threads_changed(&mut self, threads: Option<usize>) -> bool {
        let same = self.threads_used == Some(threads);
        if !same {
            *self = Self {
                threads_used: Some(threads),
                ..Self::default()
            };
        }
        same
    }

    /// Sets the values aside for a new M. Only what asks for an outdated value can still get one.
    pub(crate) fn outdate(&mut self) {
        let fresh = Vec::from_iter(self.values.iter().map(|value| (**value).type_id()));
        self.outdated
            .retain(|value| !fresh.contains(&(**value).type_id()));
        self.outdated.append(&mut self.values);
        if self.warm_start_kind == WarmStartKind::Nothing {
            self.warm_start_kind = WarmStartKind::ActiveSet;
        }
    }

    /// Drops everything, after a solve that broke down and may have invalidated it.
    pub(super) fn forget(&mut self) {
        *self = Self {
            threads_used: self.threads_used,
            ..Self::default()
        };
    }
}

fn take_from<T: Any>(values: &mut Vec<Box<dyn Any + Send>>) -> Option<T> {
    let at = values.iter().position(|value| value.is::<T>())?;
    values.swap_remove(at).downcast().ok().map(|value| *value)
}

impl Monitor<'_> {
    /// The method that solved the last problem with this matrix.
    pub(crate) fn last_method(&self) -> Option<MethodId> {
        self.cache.as_ref()?.last_method
    }

    /// Takes out the value of this type that an earlier solve has left.
    pub(crate) fn take_cached<T: Any>(&mut self) -> Option<T> {
        take_from(&mut self.cache.as_mut()?.values)
    }

    pub(crate) fn has_cached<T: Any>(&self) -> bool {
        self.cache
            .as_ref()
            .is_some_and(|cache| cache.values.iter().any(|value| value.is::<T>()))
    }

    /// Takes out the value of this type that was made for an earlier M of the same order.
    pub(crate) fn take_outdated<T: Any>(&mut self) -> Option<T> {
        take_from(&mut self.cache.as_mut()?.outdated)
    }

    /// The work of the last solve, or zero.
    pub(crate) fn last_work(&self) -> f64 {
        self.cache.as_ref().map_or(0.0, |cache| cache.last_work)
    }

    /// Leaves a value for later solves. It is made only if any may follow.
    ///
    /// A value that depends on q, and not on M alone, must be left only once the problem is solved.
    pub(crate) fn store_cached<T: Any + Send>(&mut self, value: impl FnOnce() -> T) {
        if let Some(cache) = &mut self.cache {
            cache.values.retain(|value| !value.is::<T>());
            cache.values.push(Box::new(value()));
        }
    }

    /// Says what the running method would do with the next solve's start.
    pub(crate) fn set_warm_start_kind(&mut self, warm_start_kind: WarmStartKind) {
        self.cache
            .iter_mut()
            .for_each(|cache| cache.warm_start_kind = warm_start_kind);
    }
}
