//! This server's own surveys, one at a time, whoever asked for them.

use std::marker::PhantomData;
use std::sync::Arc;

use super::staleness::staleness;
use super::status::Status;
use super::walk::Walk;
use crate::server::pace::{Pace, State};
use crate::server::timer::Task;
use engine::cluster::Host;
use engine::survey::Survey;

/// The survey that is running, and the last complete one. The task `T` must call
/// [`advance`](Self::advance).
#[derive(Default)]
pub struct Local<T> {
    run: Option<(Walk, Pace)>,
    ended: Status,
    latest: Option<Arc<Survey>>,
    task: PhantomData<T>,
}

impl<T: Task> Local<T> {
    /// Starts a survey, unless one is running.
    pub fn start(&mut self) {
        self.run.get_or_insert_with(|| (Walk::new(), Pace::start::<T>()));
    }

    /// Abandons the survey that is running, if any.
    pub fn stop(&mut self) {
        if let Some((walk, _)) = self.run.take() {
            self.ended = Status { state: State::Stopped, ..walk.status() };
        }
    }

    /// Works for one slice. `true` if that completed the survey.
    pub fn advance(&mut self) -> bool {
        // Taken out, so that a panic ends the survey rather than come again in every slice.
        let Some((mut walk, pace)) = self.run.take() else { return false };
        if !walk.advance() {
            self.run = Some((walk, pace));
            return false;
        }
        self.ended = Status { state: State::Done, progress: 100, ..walk.status() };
        self.latest = Some(Arc::new(walk.finish()));
        true
    }

    /// The state of the latest survey.
    pub fn status(&self) -> Status {
        self.run.as_ref().map_or_else(|| self.ended.clone(), |(walk, _)| walk.status())
    }

    /// What the last complete survey found.
    pub fn latest(&self) -> Option<&Arc<Survey>> {
        self.latest.as_ref()
    }
}

impl<T: Task> Host for Local<T> {
    fn has_current_survey(&self) -> bool {
        self.latest().is_some_and(|survey| staleness(survey).is_none())
    }

    fn survey(&mut self) -> u8 {
        self.start();
        self.status().progress as u8
    }
}
