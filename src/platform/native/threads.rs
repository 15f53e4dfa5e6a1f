//! Work that goes on beside the caller's.

use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel, sync_channel};
use std::thread::JoinHandle;
pub use std::thread::{Scope, scope};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// Of this many threads, or else of one for each core.
pub fn pool(threads: Option<usize>) -> Result<Arc<ThreadPool>, ThreadPoolBuildError> {
    ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build().map(Arc::new)
}

/// Starts work that nobody waits for.
#[cfg(feature = "viewer")]
pub fn detach(work: impl FnOnce() + Send + 'static) {
    std::thread::spawn(work);
}

/// Makes the next item while the caller uses this one.
pub fn ahead<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    mut items: impl Iterator<Item = T> + Send + 'scope,
) -> impl Iterator<Item = T> {
    let (sender, receiver) = sync_channel(0);
    scope.spawn(move || drop(items.try_for_each(|item| sender.send(item))));
    receiver.into_iter()
}

/// Carries out orders in turn, and gives an answer to each.
pub struct Worker<'a, Order, Answer> {
    orders: Sender<Order>,
    answers: Receiver<Answer>,
    /// None where a scope waits for it.
    thread: Option<JoinHandle<()>>,
    borrows: PhantomData<&'a ()>,
}

impl<'a, Order: Send + 'a, Answer: Send + 'a> Worker<'a, Order, Answer> {
    /// With what its thread has to run.
    fn new(mut work: impl FnMut(Order) -> Answer + Send + 'a) -> (Self, impl FnOnce() + Send + 'a) {
        let (orders, ordered) = channel();
        let (answered, answers) = channel();
        let serve = move || ordered.into_iter().for_each(|order| drop(answered.send(work(order))));
        (Self { orders, answers, thread: None, borrows: PhantomData }, serve)
    }

    pub fn within(scope: &'a Scope<'a, '_>, work: impl FnMut(Order) -> Answer + Send + 'a) -> Self {
        let (this, serve) = Self::new(work);
        scope.spawn(serve);
        this
    }

    pub fn send(&mut self, order: Order) {
        // If the thread has panicked, whoever waits for the answer finds out.
        let _ = self.orders.send(order);
    }

    /// The next answer, if it is ready.
    pub fn answer(&mut self) -> Option<Answer> {
        self.answers.try_recv().ok()
    }

    /// For the answer to an order that has been sent.
    pub fn wait(&mut self) -> Answer {
        self.answers.recv().expect("a worker's thread has panicked")
    }
}

impl<Order: Send + 'static, Answer: Send + 'static> Worker<'static, Order, Answer> {
    pub fn start(work: impl FnMut(Order) -> Answer + Send + 'static) -> Self {
        let (this, serve) = Self::new(work);
        Self { thread: Some(std::thread::spawn(serve)), ..this }
    }

    /// Waits until its thread has ended, and gives the answers that are left.
    pub fn finish(self) -> Vec<Answer> {
        drop(self.orders);
        if let Some(Err(panic)) = self.thread.map(JoinHandle::join) {
            std::panic::resume_unwind(panic);
        }
        self.answers.into_iter().collect()
    }
}
