//! A recording that has grown, as one model for each batch of `data.batches`.
//!
//! No batch depends on a later one, so its frames come out the same however many follow. A batch may begin with the last
//! frames of the one before. They steady its first new frames and give it their constant phase, and are then dropped.

use std::ops::Range;

use num_complex::Complex32;
use toml::Table;

use super::{BroadPhase, Description, Emit, Fit, Joined, Model, Pieces, Refined, Smaller};
use crate::base::{Array, C64, Rect, Result, Shape, Warnings, narrow, refuse};
use crate::data::Selection;
use crate::engine::Backend;
use crate::evidence::Trials;
use crate::job::Reading;
use crate::solve::{Carry, Notes, Problem, Solution};

/// What is carried: the last frame of the batch before, how many frames of this one have been dropped, and the phasor that
/// the others are turned by.
const LAST: &str = "batch/last";
const DROPPED: &str = "batch/dropped";
const TURN: &str = "batch/turn";
/// How far each of some joined frames was refocused.
const REFOCUSED: &str = "refocused";

/// A model with a frame of the sample for each measurement.
pub trait Batched {
    /// Each has the decisions of the whole.
    fn batches(&self) -> Result<Vec<Batch>>;

    /// The `decided` keys of a result, with lists that go on through the `new` measurements, and what has drifted in
    /// those. `self` is the job as it is stated, which says what may be fitted.
    fn continued(&self, decided: &Table, _new: &Range<usize>, _reading: &Reading, _trials: &Trials) -> Result<Refined> {
        Ok(Refined { table: decided.clone(), findings: Vec::new() })
    }
}

pub struct Batch {
    pub model: Box<dyn Model>,
    /// How many of its first frames belong to earlier batches.
    pub shared: usize,
}

impl Batch {
    pub fn alone(model: impl Model + 'static) -> Self {
        Self { model: Box::new(model), shared: 0 }
    }

    /// The next frame that its model has made, as the result has it; none if that is a shared one.
    fn matched(&self, frame: Array, carry: &mut Carry) -> Option<Array> {
        let dropped = carry.get(DROPPED).map_or(0, |count| count.get(0).re as usize);
        if dropped < self.shared {
            // That of the last shared frame stays.
            let product: C64 = carry[LAST].values().zip(frame.values()).map(|(was, is)| was * is.conj()).sum();
            carry.insert(TURN.into(), Array::of(&[1, 1, 1], vec![Complex32::cis(product.arg() as f32)]));
            carry.insert(DROPPED.into(), Array::of(&[1, 1, 1], vec![dropped as f32 + 1.0]));
            return None;
        }
        let Some(turn) = carry.get(TURN).map(|turn| narrow(turn.get(0))) else { return Some(frame) };
        Some(Array::stack(frame.plane(), frame.as_complex().iter().map(|value| value * turn).collect()))
    }
}

pub struct Batches {
    whole: Box<dyn Model>,
    batches: Vec<Batch>,
    /// The first piece of each batch, and then the count of all.
    starts: Vec<usize>,
    host: Backend,
}

impl Batches {
    /// The model itself, if it has only one.
    pub fn of(whole: Box<dyn Model>, host: &Backend) -> Result<Box<dyn Model>> {
        if !whole.selection().is_some_and(Selection::has_batches) {
            return Ok(whole);
        }
        let mut this = Self { whole, batches: Vec::new(), starts: Vec::new(), host: host.clone() };
        this.split()?;
        Ok(Box::new(this))
    }

    /// What a batch needs of the earlier ones, whose `last` frame this is.
    pub fn carry_after(last: Array) -> Carry {
        Carry::from([(LAST.into(), last)])
    }

    fn split(&mut self) -> Result<()> {
        let Some(batched) = self.whole.batched() else {
            refuse!(
                "data.batches: all frames go into one picture here, so they cannot come in batches; leave this key out"
            )
        };
        self.batches = batched.batches()?;
        self.starts = vec![0];
        for batch in &self.batches {
            self.starts.push(self.starts[self.starts.len() - 1] + batch.model.piece_count());
        }
        Ok(())
    }

    /// A piece's batch, and its number there.
    fn at(&self, piece: usize) -> (&Batch, usize) {
        let index = self.starts.partition_point(|&start| start <= piece) - 1;
        (&self.batches[index], piece - self.starts[index])
    }

    /// The batch whose pieces have most frames.
    fn largest(&self) -> &(dyn Model + 'static) {
        let models = self.batches.iter().map(|batch| &*batch.model);
        models.max_by_key(|model| model.shape_of(0).frames).expect("there are batches")
    }
}

impl Model for Batches {
    fn describe(&self) -> Description {
        self.whole.describe()
    }

    fn unwraps(&self) -> bool {
        self.whole.unwraps()
    }

    fn selection(&self) -> Option<&Selection> {
        self.whole.selection()
    }

    fn times(&self) -> Vec<f64> {
        self.whole.times()
    }

    fn assumptions(&self) -> Vec<String> {
        self.whole.assumptions()
    }

    fn broad_phase(&self) -> BroadPhase {
        self.whole.broad_phase()
    }

    fn to_table(&self, notes: &Notes) -> Table {
        self.whole.to_table(notes)
    }

    fn problem(&self, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        self.piece_problem(0, host, warnings)
    }

    fn refine(&self, trials: &Trials, warnings: &Warnings) -> Result<Option<Refined>> {
        self.whole.refine(trials, warnings)
    }

    fn trimmed(&self) -> Result<Option<Table>> {
        self.whole.trimmed()
    }

    fn decide(&mut self, known: Option<&[f64]>, trials: &Trials, warnings: &Warnings) -> Result<Vec<f64>> {
        let decisions = self.whole.decide(known, trials, warnings)?;
        self.split().map(|()| decisions)
    }

    fn enough_iterations(&self) -> usize {
        self.whole.enough_iterations()
    }

    fn judge(&self, piece: usize, solution: &Solution, host: &Backend) -> Result<Fit> {
        let (batch, own) = self.at(piece);
        batch.model.judge(own, solution, host)
    }

    /// The last batch is the one that the bench is least sure to suit.
    fn review(&self, fit: &mut Fit, trials: &Trials) -> Result<()> {
        self.batches[self.batches.len() - 1].model.review(fit, trials)
    }

    fn pieces(&self) -> Option<&dyn Pieces> {
        Some(self)
    }
}

impl Pieces for Batches {
    fn count(&self) -> usize {
        self.starts[self.batches.len()]
    }

    fn piece_shape(&self, index: usize) -> Shape {
        let (batch, own) = self.at(index);
        batch.model.shape_of(own)
    }

    fn outline(&self) -> Result<Problem> {
        let model = self.largest();
        model.pieces().map_or_else(|| model.problem(&self.host, &Warnings::default()), Pieces::outline)
    }

    fn carried_bytes(&self) -> u64 {
        let last = Shape { frames: 1, ..self.describe().shape };
        last.bytes() + self.largest().pieces().map_or(0, Pieces::carried_bytes)
    }

    fn smaller(&self, share: f64, stated: &dyn Fn(&str) -> bool) -> Option<Smaller> {
        self.largest().pieces()?.smaller(share, stated)
    }

    fn piece_problem(&self, index: usize, host: &Backend, warnings: &Warnings) -> Result<Problem> {
        let (batch, own) = self.at(index);
        batch.model.problem_of(own, host, warnings)
    }

    /// The next batch is matched to this one's finished frames, so they are made here.
    fn join(&self, index: usize, result: Array, carry: &mut Carry) -> Result<Option<Joined>> {
        let (batch, own) = self.at(index);
        let joined = batch.model.join(own, result, carry)?;
        let rest = self.ends_a_batch(index).then(|| batch.model.rest(carry)).flatten();
        let (mut frames, mut distances) = (Vec::new(), Vec::new());
        for joined in joined.into_iter().chain(rest) {
            batch.model.present(joined, &self.host, &mut |made, distance| {
                for frame in each_frame(&made).filter_map(|frame| batch.matched(frame, carry)) {
                    frames.push(frame);
                    distances.extend(distance);
                }
                Ok(())
            })?;
        }
        let Some(last) = frames.last() else { return Ok(None) };
        if self.ends_a_batch(index) {
            carry.retain(|name, _| ![DROPPED, TURN].contains(&name.as_str()));
            carry.insert(LAST.into(), last.clone());
        }
        let room = frames.len() * last.len();
        let all = frames.into_iter().reduce(|mut all, frame| {
            all.append(&frame, room);
            all
        });
        let earlier = Carry::from([(REFOCUSED.into(), Array::of(&[distances.len()], distances))]);
        Ok(all.map(|all| Joined { earlier, ..Joined::plain(index, all) }))
    }

    fn ends_a_batch(&self, index: usize) -> bool {
        self.starts.binary_search(&(index + 1)).is_ok()
    }

    fn present(&self, Joined { frames, earlier, .. }: Joined, _: &Backend, emit: Emit) -> Result<()> {
        let mut distances = earlier[REFOCUSED].values().map(|distance| distance.re);
        each_frame(&frames).try_for_each(|frame| emit(frame, distances.next()))
    }
}

fn each_frame(frames: &Array) -> impl Iterator<Item = Array> {
    (0..frames.frames()).map(|frame| frames.cut(frame..frame + 1, Rect::whole(frames.plane())))
}
