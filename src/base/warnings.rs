//! Remarks for the user that do not stop a run.
//!
//! They travel as text, through threads, checkpoints and other processes. No kind of warning crowds out another: those
//! about single frames are joined into one, and of any that differ only in their numbers the first few are kept.

use std::cell::RefCell;
use std::collections::BTreeSet;

/// So many of one kind are kept.
const ALIKE: usize = 3;

const AND_MORE: &str = " (and more like this)";

#[derive(Clone, Debug, Default)]
pub struct Warnings {
    list: RefCell<Vec<String>>,
    /// About the frames as the job states them. Fitting the bench may answer these.
    suspicions: RefCell<Vec<String>>,
}

/// Its key, and its other words without their numbers.
fn kind_of(warning: &str) -> (&str, String) {
    let (key, rest) = warning.trim_end_matches(AND_MORE).split_once(' ').unwrap_or((warning, ""));
    (key, rest.chars().filter(|letter| letter.is_alphabetic()).collect())
}

fn about_dark_frames(frames: &BTreeSet<usize>) -> String {
    let frames: Vec<usize> = frames.iter().copied().collect();
    let run = |run: &[usize]| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    };
    let runs: Vec<String> = frames.chunk_by(|before, after| before + 1 == *after).map(run).collect();
    let (noun, verb) = if frames.len() == 1 { ("frame", "is") } else { ("frames", "are") };
    format!("data.frames: {noun} {} {verb} all dark, and {verb} ignored", runs.join(", "))
}

/// The inverse of [`about_dark_frames`].
fn dark_frames_in(warning: &str) -> Option<BTreeSet<usize>> {
    let (_, rest) = warning.strip_prefix("data.frames: frame")?.split_once(' ')?;
    let (runs, _) = rest.split_once(" all dark, and ")?.0.rsplit_once(' ')?;
    let run = |run: &str| {
        let (first, last) = run.split_once(" to ").unwrap_or((run, run));
        Some(first.parse().ok()?..=last.parse::<usize>().ok()?.min(super::limits::FRAMES))
    };
    Some(runs.split(", ").map(run).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
}

impl Warnings {
    pub fn add(&self, warning: impl Into<String>) {
        let warning = warning.into();
        if let Some(frames) = dark_frames_in(&warning) {
            return self.dark_frames(frames);
        }
        let mut list = self.list.borrow_mut();
        if list.iter().any(|known| known.contains(&warning)) {
            return;
        }
        let kind = kind_of(&warning);
        match list.iter_mut().filter(|known| kind_of(known) == kind).nth(ALIKE - 1) {
            Some(last) if last.ends_with(AND_MORE) => {}
            Some(last) => *last += AND_MORE,
            None => list.push(warning),
        }
    }

    /// Says that these frames are ignored, in one warning with any others.
    pub fn dark_frames(&self, mut frames: BTreeSet<usize>) {
        let mut list = self.list.borrow_mut();
        match list.iter_mut().find_map(|known| Some((dark_frames_in(known)?, known))) {
            _ if frames.is_empty() => {}
            Some((earlier, known)) => {
                frames.extend(earlier);
                *known = about_dark_frames(&frames);
            }
            None => list.push(about_dark_frames(&frames)),
        }
    }

    /// Says that a key which the job states changes nothing, and why.
    pub fn idle(&self, key: &str, reason: impl std::fmt::Display) {
        self.add(format!("{key} has no effect: {reason}"));
    }

    /// Adds a warning unless an earlier one has the words `topic`.
    pub fn add_about(&self, topic: &str, warning: String) {
        if !self.list.borrow().iter().any(|known| known.contains(topic)) {
            self.add(warning);
        }
    }

    /// Adds a warning that no longer holds once its cause has been fitted.
    pub fn suspect(&self, warning: String) {
        self.suspicions.borrow_mut().push(warning);
    }

    pub fn without_suspicions(self) -> Self {
        Self { suspicions: RefCell::default(), ..self }
    }

    pub fn list(&self) -> Vec<String> {
        [&self.list, &self.suspicions].map(|list| list.borrow().clone()).concat()
    }
}

#[test]
fn no_kind_of_warning_crowds_out_another() {
    let all = Warnings::default();
    for piece in 0..100 {
        let own = Warnings::default();
        own.dark_frames((piece..=piece).filter(|frame| (3..60).contains(frame) || *frame == 70).collect());
        own.add(format!("data.frames: {piece} pixels are saturated"));
        own.list().into_iter().for_each(|warning| all.add(warning));
    }
    (0..40).for_each(|step| all.idle(&format!("optics.path.{step}.unit"), "it is stated"));
    let list = all.list();
    assert_eq!(list[2], "data.frames: 2 pixels are saturated (and more like this)");
    assert_eq!(list[3], "data.frames: frames 3 to 59, 70 are all dark, and are ignored");
    assert_eq!(list.len(), 44);
}
