//! The last step of a stream: a thread that judges a piece and hands its frames out while the next one is solved.

use std::sync::Arc;

use super::ledger::Delivered;
use super::sink::{Sink, chained_hash};
use crate::base::{Array, Rect, Result};
use crate::engine::Backend;
use crate::engine::cpu::Cpu;
use crate::models::common::{Fit, Joined, Model, Verdict};
use crate::output::doubt_of_mass;
use crate::platform::Instant;
use crate::platform::threads::{Scope, Worker};
use crate::solve::Solution;

pub struct Parcel {
    pub model: Arc<dyn Model>,
    /// A piece to be judged.
    pub solved: Option<(usize, Solution)>,
    pub joined: Option<Joined>,
    /// Whether the frames are weighed, so that the verdict has to cover their mass.
    pub weighs: bool,
}

enum Order {
    Deliver(Box<Parcel>),
    Sync,
}

/// The state after an order.
#[derive(Default)]
pub struct Receipt {
    pub delivered: Delivered,
    /// The seconds of all orders so far.
    pub judging: f64,
    pub writing: f64,
    /// The last piece's object, which is no longer needed.
    pub spare: Option<Array>,
}

/// It has at most one order at a time. The receipt goes with the order, and comes back.
pub struct Delivery<'scope> {
    worker: Worker<'scope, (Order, Receipt), Result<Receipt>>,
    /// None while an order is out.
    receipt: Option<Receipt>,
    /// As the last receipt had it.
    emitted: usize,
}

fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let clock = Instant::now();
    let outcome = work();
    *seconds += clock.elapsed().as_secs_f64();
    outcome
}

fn deliver(
    Parcel { model, solved, joined, weighs }: Parcel,
    receipt: &mut Receipt,
    sink: &mut dyn Sink,
    cpu: &Cpu,
) -> Result<()> {
    let host = &Backend::Cpu(cpu.clone());
    let Receipt { delivered, judging, writing, spare } = receipt;
    let mut first = None;
    let mut emit = |frames: Array, refocused| {
        if weighs && first.is_none() {
            first = Some(frames.cut(0..1, Rect::whole(frames.plane())));
        }
        let before = delivered.emitted;
        delivered.emitted += frames.frames();
        delivered.emitted_hash = delivered.emitted_hash.map(|hash| chained_hash(hash, &frames));
        delivered.refocused.extend(refocused);
        sink.put(before, frames)
    };
    let (fit, written) = cpu.beside(
        || timed(judging, || solved.as_ref().map(|(piece, solution)| model.judge(*piece, solution, host))),
        || timed(writing, || joined.map_or(Ok(()), |joined| model.present(joined, host, &mut emit))),
    );
    written?;
    sink.rest();
    delivered.fit = delivered.fit.take().into_iter().chain(fit.transpose()?).reduce(Fit::worse);
    if let Some((fit, frame)) = delivered.fit.as_mut().zip(first).filter(|(fit, _)| fit.verdict == Verdict::Good) {
        let doubt = timed(judging, || doubt_of_mass(&model.describe().meaning, &frame));
        doubt.into_iter().for_each(|cause| fit.blame(Verdict::Doubtful, format!("output.dry_mass: {cause}")));
    }
    *spare = solved.map(|(_, solution)| solution.object);
    Ok(())
}

impl<'scope> Delivery<'scope> {
    pub fn spawn(scope: &'scope Scope<'scope, '_>, sink: &'scope mut dyn Sink, delivered: Delivered, cpu: Cpu) -> Self {
        let work = move |(order, mut receipt): (Order, Receipt)| {
            let outcome = match order {
                // One thread means one at a time.
                Order::Deliver(parcel) if cpu.threads() == 1 => {
                    cpu.install(|| deliver(*parcel, &mut receipt, sink, &cpu))
                }
                Order::Deliver(parcel) => deliver(*parcel, &mut receipt, sink, &cpu),
                Order::Sync => timed(&mut receipt.writing, || sink.sync()),
            };
            outcome.map(|()| receipt)
        };
        Self {
            worker: Worker::within(scope, work),
            emitted: delivered.emitted,
            receipt: Some(Receipt { delivered, ..Receipt::default() }),
        }
    }

    /// Waits for the order that is out. After an error there may be no further call.
    pub fn settled(&mut self) -> Result<&mut Receipt> {
        let receipt = match self.receipt.take() {
            Some(receipt) => receipt,
            None => self.worker.wait()?,
        };
        self.emitted = receipt.delivered.emitted;
        Ok(self.receipt.insert(receipt))
    }

    /// The frames that are known to have been handed out. It does not wait.
    pub fn emitted(&mut self) -> Result<usize> {
        if let Some(receipt) = self.worker.answer() {
            self.emitted = self.receipt.insert(receipt?).delivered.emitted;
        }
        Ok(self.emitted)
    }

    fn order(&mut self, order: Order) -> Result<()> {
        self.settled()?;
        self.worker.send((order, self.receipt.take().expect("no order is out")));
        Ok(())
    }

    /// Waits until the parcel before has been delivered, and returns that one's object.
    pub fn send(&mut self, parcel: Parcel) -> Result<Option<Array>> {
        let spare = self.settled()?.spare.take();
        self.order(Order::Deliver(Box::new(parcel))).map(|()| spare)
    }

    /// Waits until all that has been sent would survive a power cut.
    pub fn synced(&mut self) -> Result<&mut Receipt> {
        self.order(Order::Sync)?;
        self.settled()
    }
}
