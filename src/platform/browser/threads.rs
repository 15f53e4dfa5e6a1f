//! With one thread, work that would go on beside the caller's is done at once.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::{Arc, LazyLock};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// The one thread can belong to one pool only, so this has to be called before any parallel work.
pub fn pool(_: Option<usize>) -> Result<Arc<ThreadPool>, ThreadPoolBuildError> {
    static POOL: LazyLock<Arc<ThreadPool>> = LazyLock::new(|| {
        Arc::new(ThreadPoolBuilder::new().num_threads(1).use_current_thread().build().expect("it is the first pool"))
    });
    Ok(POOL.clone())
}

pub fn detach(work: impl FnOnce()) {
    work();
}

pub struct Scope<'scope, 'env>(PhantomData<&'scope &'env ()>);

impl Scope<'_, '_> {
    pub fn spawn(&self, work: impl FnOnce()) {
        work();
    }
}

pub fn scope<'env, T>(work: impl FnOnce(&'env Scope<'env, 'env>) -> T) -> T {
    work(&Scope(PhantomData))
}

pub fn ahead<T>(_: &Scope, items: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
    items
}

/// Carries out orders in turn, and gives an answer to each.
pub struct Worker<'a, Order, Answer> {
    work: Box<dyn FnMut(Order) -> Answer + Send + 'a>,
    answers: VecDeque<Answer>,
}

impl<'a, Order, Answer> Worker<'a, Order, Answer> {
    pub fn start(work: impl FnMut(Order) -> Answer + Send + 'a) -> Self {
        Self { work: Box::new(work), answers: VecDeque::new() }
    }

    pub fn within(_: &Scope, work: impl FnMut(Order) -> Answer + Send + 'a) -> Self {
        Self::start(work)
    }

    pub fn send(&mut self, order: Order) {
        self.answers.push_back((self.work)(order));
    }

    pub fn answer(&mut self) -> Option<Answer> {
        self.answers.pop_front()
    }

    pub fn wait(&mut self) -> Answer {
        self.answer().expect("an order has been sent")
    }

    pub fn finish(self) -> Vec<Answer> {
        self.answers.into()
    }
}
