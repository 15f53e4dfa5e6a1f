//! The CPU executor: single precision, threads, and SIMD chosen at run time.
//!
//! Work is divided so that no result depends on the number of threads.

mod ahead;
mod array;
mod butterfly;
mod code;
mod compile;
mod dual;
mod ends;
mod fft;
mod instruction;
mod interpret;
mod lanes;
mod level;
mod memory;
mod patterns;
mod plan;
mod pointwise;
mod prime;
mod real;
mod resample;
mod rows;
mod strip;
mod sweep;
mod transfer;
mod tv;

use std::sync::{Arc, Mutex, MutexGuard};

use fearless_simd::Level;
use rayon::prelude::*;

use self::array::CpuArray;
use self::compile::Compiled;
use self::lanes::{Lanes, Pair, V};
use self::memory::zeros;
use self::plan::Task;
use super::{ArrayId, Executor, Program, RoutineId, Scalars, Staged, SumId};
use crate::base::{C64, Error, Fill, Result, refuse};
use crate::platform;

/// The instruction sets in use, widest first, by the names that `PHASECUBE_SIMD` takes.
#[derive(Clone, Copy)]
enum Instructions {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::x86::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::x86::Avx2),
    #[cfg(target_arch = "x86_64")]
    Sse2(fearless_simd::x86::Sse2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::aarch64::Neon),
    #[cfg(target_feature = "simd128")]
    Simd128(fearless_simd::WasmSimd128),
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128")))]
    Plain(fearless_simd::Fallback),
}

impl Instructions {
    fn available() -> Vec<(&'static str, Self)> {
        let level = Level::new();
        let sets = [
            #[cfg(target_arch = "x86_64")]
            level.as_avx512().map(|simd| ("avx512", Self::Avx512(simd))),
            #[cfg(target_arch = "x86_64")]
            level.as_avx2().map(|simd| ("avx2", Self::Avx2(simd))),
            #[cfg(target_arch = "x86_64")]
            level.as_sse2().map(|simd| ("sse2", Self::Sse2(simd))),
            #[cfg(target_arch = "aarch64")]
            level.as_neon().map(|simd| ("neon", Self::Neon(simd))),
            #[cfg(target_feature = "simd128")]
            level.as_wasm_simd128().map(|simd| ("simd128", Self::Simd128(simd))),
            #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128")))]
            Some(("none", Self::Plain(fearless_simd::Fallback::new()))),
        ];
        sets.into_iter().flatten().collect()
    }
}

macro_rules! with_simd {
    ($instructions:expr, $simd:ident => $body:expr) => {
        match $instructions {
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            Instructions::Sse2($simd) => $body,
            #[cfg(target_arch = "aarch64")]
            Instructions::Neon($simd) => $body,
            #[cfg(target_feature = "simd128")]
            Instructions::Simd128($simd) => $body,
            #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_feature = "simd128")))]
            Instructions::Plain($simd) => $body,
        }
    };
}

/// An instruction set and a pool of threads.
#[derive(Clone)]
pub struct Cpu {
    instructions: Instructions,
    pool: Arc<rayon::ThreadPool>,
}

impl Cpu {
    /// Takes the widest instruction set, unless `PHASECUBE_SIMD` names another.
    pub fn new(threads: Option<usize>) -> Result<Self> {
        Self::with_instructions(threads, std::env::var("PHASECUBE_SIMD").ok().as_deref())
    }

    pub fn with_instructions(threads: Option<usize>, name: Option<&str>) -> Result<Self> {
        let found = Instructions::available().into_iter().find(|(own, _)| name.is_none_or(|name| name == *own));
        let Some((_, instructions)) = found else {
            refuse!("PHASECUBE_SIMD: this processor has {}", Self::instruction_sets().join(", "));
        };
        let pool = platform::threads::pool(threads)
            .map_err(|cause| Error::device(format!("cannot start threads: {cause}; lower --threads")))?;
        Ok(Self { instructions, pool })
    }

    pub fn instruction_sets() -> Vec<&'static str> {
        Instructions::available().into_iter().map(|(name, _)| name).collect()
    }

    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    pub fn describe(&self) -> String {
        fn name<S: Lanes>(_: S) -> &'static str {
            S::NAME
        }
        let threads = self.threads();
        let plural = if threads == 1 { "" } else { "s" };
        format!("{}, {threads} thread{plural}", with_simd!(self.instructions, simd => name(simd)))
    }

    /// Runs host work on this pool, so that it too keeps to the thread limit.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(work)
    }

    /// Runs `aside` on this pool while the calling thread runs `here`.
    pub fn beside<A: Send, B>(&self, aside: impl FnOnce() -> A + Send, here: impl FnOnce() -> B) -> (A, B) {
        if self.threads() == 1 {
            return (aside(), here());
        }
        let mut first = None;
        let second = self.pool.in_place_scope(|scope| {
            scope.spawn(|_| first = Some(aside()));
            here()
        });
        (first.expect("the scope waits for its work"), second)
    }

    pub(super) fn load(&self, program: Program) -> Box<dyn Executor> {
        let pool = self.pool.clone();
        self.install(|| with_simd!(self.instructions, simd => CpuExecutor::boxed(simd, pool, program)))
    }

    pub(super) fn footprint(&self, program: &Program) -> u64 {
        fn bytes<S: Lanes>(_: S, program: &Program, threads: usize) -> u64 {
            Compiled::new(program, S::N, threads).vectors(program) as u64 * size_of::<V<S>>() as u64
        }
        with_simd!(self.instructions, simd => bytes(simd, program, self.threads()))
    }
}

/// One thread's working memory.
type Scratch<S> = Vec<V<S>>;

/// What every task may reach.
struct Machine<S: Lanes> {
    simd: S,
    program: Program,
    arrays: Vec<CpuArray<S>>,
    scratch: Vec<Mutex<Scratch<S>>>,
}

impl<S: Lanes> Machine<S> {
    /// The calling thread's own. Whoever holds it starts no parallel work.
    fn scratch(&self) -> MutexGuard<'_, Scratch<S>> {
        self.scratch[rayon::current_thread_index().unwrap_or(0)].try_lock().expect("a thread runs one task at a time")
    }
}

struct CpuExecutor<S: Lanes> {
    machine: Machine<S>,
    pool: Arc<rayon::ThreadPool>,
    routines: Vec<Vec<Task>>,
    /// The work planes of the items in flight.
    work: Vec<Pair<S>>,
    sums: Vec<f64>,
}

impl<S: Lanes> CpuExecutor<S> {
    fn boxed(simd: S, pool: Arc<rayon::ThreadPool>, program: Program) -> Box<dyn Executor> {
        let machine = Machine { simd, program: Program::default(), arrays: Vec::new(), scratch: Vec::new() };
        let mut this = Self { machine, pool, routines: Vec::new(), work: Vec::new(), sums: Vec::new() };
        this.take(program);
        Box::new(this)
    }

    /// Planning takes next to no time, so only the memory is kept from the program before.
    fn take(&mut self, mut program: Program) {
        let Machine { simd, program: earlier, arrays, scratch } = &mut self.machine;
        let threads = self.pool.current_num_threads();
        let compiled = Compiled::new(&program, S::N, threads);
        let mut old = std::mem::take(arrays).into_iter();
        let reuse = |format| old.next().filter(|old| old.format == format).unwrap_or(CpuArray::unallocated(format));
        *arrays = compiled.formats.into_iter().map(reuse).collect();
        drop(old);
        // Filled arrays first: the inputs that their fills hold are freed before the rest is allocated.
        for (index, (array, spec)) in arrays.iter_mut().zip(&mut program.arrays).enumerate() {
            match spec.fill.take() {
                _ if array.is_allocated() && spec.keeps(&earlier.arrays[index]) => {}
                Some(fill) => {
                    array.allocate(*simd);
                    array.fill(&fill);
                }
                None => array.clear(*simd),
            }
        }
        arrays.iter_mut().for_each(|array| array.allocate(*simd));
        if scratch.first_mut().and_then(|own| own.get_mut().ok()).is_none_or(|own| own.len() < compiled.scratch) {
            *scratch = (0..threads).into_par_iter().map(|_| Mutex::new(vec![simd.zero(); compiled.scratch])).collect();
        }
        if self.work.len() < compiled.work {
            self.work = zeros([simd.zero(); 2], compiled.work);
        }
        self.sums = vec![0.0; program.sums.len()];
        self.routines = compiled.routines;
        *earlier = program;
    }
}

impl<S: Lanes> Executor for CpuExecutor<S> {
    fn run(&mut self, routine: RoutineId, inputs: &[f64]) -> Result<()> {
        let Self { machine, pool, routines, work, sums } = self;
        pool.install(|| {
            for task in &routines[routine.0] {
                let scalars = Scalars { inputs, sums };
                match task {
                    Task::Sweep(plan) => {
                        let totals = machine.sweep(plan, work, scalars);
                        plan.sums.iter().zip(totals).for_each(|(sum, total)| sums[sum.0] = total);
                    }
                    Task::Tv(plan) => machine.tv(plan, scalars),
                    Task::Resample(op) => machine.resample(op, inputs),
                    Task::Move { from, to } => machine.arrays.swap(from.0, to.0),
                }
            }
        });
        Ok(())
    }

    fn sums(&mut self) -> Result<Vec<f64>> {
        Ok(self.sums.clone())
    }

    fn set_sum(&mut self, sum: SumId, value: f64) {
        self.sums[sum.0] = value;
    }

    fn read_rows(&mut self, array: ArrayId, frame: usize, take: &mut dyn FnMut(usize, &[C64])) -> Result<()> {
        self.machine.arrays[array.0].read_rows(frame, take);
        Ok(())
    }

    fn write(&mut self, array: ArrayId, fill: &Fill) -> Result<()> {
        self.pool.install(|| self.machine.arrays[array.0].fill(fill));
        Ok(())
    }

    fn reload(&mut self, staged: Staged) -> Result<()> {
        self.pool.clone().install(|| self.take(staged.program));
        Ok(())
    }

    fn keep_only(&mut self, arrays: &[ArrayId]) {
        self.work = Vec::new();
        for (index, array) in self.machine.arrays.iter_mut().enumerate() {
            if !arrays.contains(&ArrayId(index)) {
                array.free();
            }
        }
    }
}
