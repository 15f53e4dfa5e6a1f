//! Frames that come from memory, and go back there.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, SyncSender, TrySendError, channel, sync_channel};
use std::thread::JoinHandle;
use std::time::Duration;

use super::{Feed, Growth};
use crate::base::{Array, Error, Result, Warnings, refuse};
use crate::io::Stack;
use crate::io::table::{Table, Unit};
use crate::job::{Arrived, Job};
use crate::output::Summary;
use crate::run::Options;

/// The frames that may wait for the solve, and the pixels that they may have in all.
const WAITING: usize = 1024;
const WAITING_PIXELS: usize = 64 << 20;

/// One frame from a camera.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Shot {
    /// `[y, x]`.
    pub frame: Array,
    /// `[x, y]`, in place of the frame's row in the table of the path's shift step. It is in sensor pixels, unless that
    /// step states a `unit`.
    pub shift: Option<[f64; 2]>,
}

impl From<Array> for Shot {
    fn from(frame: Array) -> Self {
        Self { frame, shift: None }
    }
}

impl From<(Array, [f64; 2])> for Shot {
    fn from((frame, shift): (Array, [f64; 2])) -> Self {
        Self { frame, shift: Some(shift) }
    }
}

/// What the two threads tell each other.
#[derive(Default)]
struct Shared {
    arrived: AtomicUsize,
    is_dropped: AtomicBool,
}

struct Queue {
    shots: Receiver<Shot>,
    shared: Arc<Shared>,
    /// By their numbers: those that may yet be read.
    frames: BTreeMap<usize, Array>,
    count: usize,
    shift_key: Option<String>,
    shifts: Table,
}

impl Feed for Queue {
    fn wait_for(&mut self, frames: Range<usize>, lead: usize, is_over: &AtomicBool, _: &Warnings) -> Result<Arrived> {
        while self.count < frames.end && !is_over.load(Ordering::Relaxed) {
            match self.shots.recv_timeout(Duration::from_millis(50)) {
                Ok(Shot { frame, shift }) => {
                    self.frames.insert(self.count, frame);
                    self.shifts.rows.extend(shift.map(Vec::from));
                    self.count += 1;
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        self.frames.retain(|&number, _| number < lead || number >= frames.start);
        let (kept, count) = (Arc::new(self.frames.clone()), self.count);
        let open = move |_: &_| {
            let (kept, plane) = (kept.clone(), kept[&0].plane());
            let frame =
                move |number| kept.get(&number).cloned().ok_or_else(|| Error::input(format!("frame {number} is gone")));
            Ok(Stack::lazy(&[count, plane.h, plane.w], frame)?.named("the stream"))
        };
        let shifts = self.shift_key.clone().map(|key| (key, self.shifts.clone()));
        Ok(Arrived { count, frames: Arc::new(open), files: Vec::new(), shifts: shifts.into_iter().collect() })
    }

    fn arrived(&self) -> usize {
        self.shared.arrived.load(Ordering::Relaxed)
    }

    fn close(&mut self, count: usize, warnings: &Warnings) {
        if self.arrived() > count {
            warnings.add(format!(
                "data.frames: only the first {count} frames are solved, which is the most that a recording may have"
            ));
        }
    }
}

/// Reconstructs frames as they come, and yields each finished one as `[y, x]`, in order. The job's `data.frames` is
/// not used.
///
/// The first frames, `data.lead`, stand for all when the bench is fitted and the weights are chosen. `shots` is read on
/// the caller's thread, while others solve. No frame is dropped: when too many are waiting, no more are read for a while,
/// and [`Options::notify`] is told.
///
/// ```
/// use phasecube::{Array, Job, Options};
///
/// let job = Job::from_toml(
///     r#"
///     model = "inline"
///     optics = { wavelength = "532 nm", pixel = "2.2 um", path = [{ propagate = "0.5 mm" }] }
///     "#,
/// )?;
/// let camera = (0..20).map(|_| Array::new(&[32, 48], vec![1000u16; 32 * 48]).unwrap());
/// let frames: Vec<Array> = phasecube::stream(&job, &Options::default(), camera).collect::<Result<_, _>>()?;
/// assert_eq!((frames.len(), frames[0].shape()), (20, &[32, 48][..]));
/// # Ok::<(), phasecube::Error>(())
/// ```
pub fn stream<I: IntoIterator<Item: Into<Shot>>>(job: &Job, options: &Options, shots: I) -> Stream<I::IntoIter> {
    Stream {
        job: job.clone(),
        options: options.clone(),
        shots: Some(shots.into_iter()),
        first: None,
        run: None,
        shared: Arc::default(),
        fault: None,
        has_waited: false,
        summary: None,
    }
}

/// What [`stream`] returns. After an error it yields nothing more. Dropping it stops the solve.
pub struct Stream<I> {
    job: Job,
    options: Options,
    /// None once they have ended.
    shots: Option<I>,
    /// Which all others have to be like.
    first: Option<Shot>,
    run: Option<Running>,
    shared: Arc<Shared>,
    /// Of a shot. It is yielded after the frames before that one.
    fault: Option<Error>,
    has_waited: bool,
    summary: Option<Summary>,
}

struct Running {
    /// None once the shots have ended.
    queue: Option<SyncSender<Shot>>,
    finished: Receiver<Array>,
    thread: JoinHandle<Result<Summary>>,
}

fn solve(job: &Job, options: &Options, queue: Queue, mut finished: Sender<Array>) -> Result<Summary> {
    let shared = queue.shared.clone();
    let (mut ready, growth) = Growth::begin(job, options, Box::new(queue))?;
    ready.prepare(options, &mut crate::run::unwatched)?;
    let mut monitor = |_: &_| {
        if shared.is_dropped.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    Ok(ready.execute(&mut growth.supplying(&ready), &mut finished, None, &mut monitor)?.summary)
}

impl<I> Stream<I> {
    /// The verdict, the warnings and the rest, once every frame has been yielded.
    pub fn summary(&self) -> Option<&Summary> {
        self.summary.as_ref()
    }

    fn start(&mut self, first: &Shot) -> Result<Running> {
        let mut job = self.job.clone();
        job.set("data.frames", "'stream'")?;
        let shift_key = match &job.step_keys("shift")[..] {
            _ if first.shift.is_none() => None,
            [only] => Some(only.clone()),
            _ => refuse!(
                "optics.path: for frames that come with shifts it needs one shift step, such as {{ shift = [] }}"
            ),
        };
        let (queue, shots) = sync_channel((WAITING_PIXELS / first.frame.len()).clamp(1, WAITING));
        let (sender, finished) = channel();
        let shifts = Table { units: vec![None::<Unit>; 2], ..Table::default() };
        let feed = Queue { shots, shared: self.shared.clone(), frames: BTreeMap::new(), count: 0, shift_key, shifts };
        let options = self.options.clone();
        #[allow(clippy::disallowed_methods, reason = "the page in a browser has no camera to follow")]
        let thread = std::thread::spawn(move || solve(&job, &options, feed, sender));
        Ok(Running { queue: Some(queue), finished, thread })
    }

    fn check(&mut self, shot: &Shot) -> Result<()> {
        let number = self.shared.arrived.load(Ordering::Relaxed);
        let Shot { frame, shift } = shot;
        let first = self.first.get_or_insert_with(|| shot.clone());
        if frame.shape().len() != 2 || frame.len() == 0 {
            refuse!("frame {number} has the shape {:?}; give one [y, x] at a time", frame.shape());
        }
        if (frame.shape(), frame.is_complex(), frame.ceiling())
            != (first.frame.shape(), first.frame.is_complex(), first.frame.ceiling())
        {
            refuse!("frame {number} has another size or type than the first; give them all alike");
        }
        if shift.is_some() != first.shift.is_some() || shift.iter().flatten().any(|by| !by.is_finite()) {
            refuse!("frame {number}: give every frame a shift of two finite numbers, or none");
        }
        Ok(())
    }

    fn push(&mut self, shot: Shot) -> Result<()> {
        self.check(&shot)?;
        if self.run.is_none() {
            self.run = Some(self.start(&shot)?);
        }
        self.shared.arrived.fetch_add(1, Ordering::Relaxed);
        let queue = self.run.as_ref().and_then(|run| run.queue.as_ref()).expect("the shots have not ended");
        // Where the queue has gone, the solve has an error to tell.
        if let Err(TrySendError::Full(shot)) = queue.try_send(shot) {
            if !std::mem::replace(&mut self.has_waited, true) {
                self.options
                    .notify
                    .inspect(|notify| notify("The solve is behind, so further frames have to wait in their source"));
            }
            let _ = queue.send(shot);
        }
        Ok(())
    }

    /// Waits for the solve to end.
    fn join(&mut self) -> Result<()> {
        self.shots = None;
        if let Some(Running { queue, thread, .. }) = self.run.take() {
            drop(queue);
            self.summary = Some(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(())
    }
}

impl<I: Iterator<Item: Into<Shot>>> Iterator for Stream<I> {
    type Item = Result<Array>;

    fn next(&mut self) -> Option<Self::Item> {
        while let Some(shots) = &mut self.shots {
            match self.run.as_ref().map(|run| run.finished.try_recv()) {
                Some(Ok(frame)) => return Some(Ok(frame)),
                Some(Err(std::sync::mpsc::TryRecvError::Disconnected)) => break,
                _ => {}
            }
            let pushed = shots.next().map(|shot| self.push(shot.into()));
            if !matches!(pushed, Some(Ok(()))) {
                self.fault = pushed.and_then(Result::err);
                self.shots = None;
                self.run.iter_mut().for_each(|run| run.queue = None);
            }
        }
        match self.run.as_ref().and_then(|run| run.finished.recv().ok()) {
            Some(frame) => Some(Ok(frame)),
            None => self.join().err().into_iter().chain(self.fault.take()).next().map(Err),
        }
    }
}

impl<I> Drop for Stream<I> {
    fn drop(&mut self) {
        self.shared.is_dropped.store(true, Ordering::Relaxed);
        if !std::thread::panicking() {
            let _ = self.join();
        }
    }
}
