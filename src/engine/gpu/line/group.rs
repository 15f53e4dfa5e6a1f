//! Chooses the shape of a line pass's workgroup and the radices of its transforms, which depend on each other: a level
//! whose butterflies do not fill the line's invocations costs as much as one that does.

use crate::base::Axis;
use crate::engine::gpu::Limits;
use crate::engine::lower::{LineStep, Pass};
use crate::engine::radix::{Bluestein, cheapest, rough_part};
use crate::engine::unique;

/// Radices with a butterfly in registers, and the instructions of a level for each element, its exchange included.
pub const COSTS: [(usize, f64); 13] = [
    (2, 16.5),
    (3, 19.0),
    (4, 19.5),
    (5, 22.5),
    (6, 22.0),
    (7, 24.5),
    (8, 23.5),
    (9, 27.5),
    (10, 26.0),
    (11, 29.5),
    (12, 26.5),
    (13, 31.5),
    (16, 27.0),
];

/// Up to this prime a direct sum (`shaders/prime.wgsl`) can beat Bluestein's convolution, and is as exact.
const LARGEST_PRIME: usize = 151;

/// GPUs run invocations in waves of up to this many.
pub const WAVE: usize = 64;

/// A level for a prime that has no butterfly in registers.
#[derive(Clone, Copy)]
pub struct Prime {
    pub radix: usize,
    /// The pairs of outputs that each invocation sums.
    pub pairs: usize,
}

pub enum Method {
    /// The prime comes first, and then the radices, smallest first.
    Levels(Option<Prime>, Vec<usize>),
    Bluestein,
}

/// How one length is transformed, and what that takes of each invocation.
pub struct Transform {
    pub method: Method,
    instructions: f64,
    /// The longest that the line becomes.
    longest: usize,
    /// The most elements in an invocation's registers.
    held: usize,
}

#[derive(Clone, Copy)]
pub struct Group {
    /// The invocations of each line.
    pub threads: usize,
    pub lines: usize,
    /// The elements of workgroup memory that each line may take.
    pub room: usize,
}

/// The lengths that a pass transforms, and the longest that its line becomes outside Bluestein's convolution.
fn lengths(pass: &Pass) -> (Vec<usize>, usize) {
    let mut transformed = Vec::new();
    let mut length = pass.length;
    let mut longest = length;
    for step in &pass.steps {
        if let LineStep::Fft { .. } = step {
            transformed.push(length);
        }
        length = step.length_after(length);
        longest = longest.max(length);
    }
    (transformed, longest)
}

impl Group {
    pub fn new(limits: Limits, pass: &Pass) -> Self {
        let (transformed, longest) = lengths(pass);
        let padded = transformed.iter().filter(|&&n| rough_part(n, 13) > 1).map(|&n| Bluestein::padded(n, &COSTS));
        let lengths = unique(transformed.iter().copied().chain(padded).chain([longest]));
        // Larger workgroups leave a GPU too few of them at once.
        let invocations = limits.invocations.min(limits.tuning.invocations.unwrap_or(512));
        let bytes = limits.workgroup_bytes.min(32 << 10);
        let mut groups = Vec::new();
        let stated = limits.tuning.columns.filter(|_| pass.axis == Axis::Y).map(|lines| vec![lines.min(invocations)]);
        for lines in stated.unwrap_or_else(|| (0..=WAVE.min(invocations).ilog2()).map(|power| 1 << power).collect()) {
            let butterflies =
                lengths.iter().flat_map(|length| [5, 6, 7, 8, 9, 10, 12, 13].map(|each| length.div_ceil(each)));
            let threads = butterflies.map(|count| count.div_ceil(count.div_ceil(invocations / lines)));
            let room = bytes / 8 / lines;
            groups.extend(unique(threads).into_iter().map(|threads| Self { threads, lines, room }));
        }
        let priced = groups.into_iter().map(|group| (group, group.cost(pass)));
        priced.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a group of one line").0
    }

    /// The instructions issued for a pass, with estimated factors for what they leave out. None was timed on a GPU.
    fn cost(self, pass: &Pass) -> f64 {
        let (transformed, mut longest) = lengths(pass);
        let mut held = longest.div_ceil(self.threads);
        // Loading, storing, and what every invocation does once.
        let mut instructions = 20.0 * held as f64 + 30.0;
        for length in unique(transformed.iter().copied()) {
            let transform = self.transform(length);
            instructions += transform.instructions * transformed.iter().filter(|&&own| own == length).count() as f64;
            longest = longest.max(transform.longest);
            held = held.max(transform.held);
        }
        let invocations = pass.lines.div_ceil(self.lines) * (self.threads * self.lines).next_multiple_of(WAVE);
        let rounds = if longest <= self.room { 1.0 } else { 0.8 + 0.4 * longest.div_ceil(self.room - 1) as f64 };
        // More elements take more registers, and longer to compile.
        let size = 1.0 + held.saturating_sub(8) as f64 / 20.0;
        // Four columns fill a 32-byte sector. Eight are better, while that leaves enough workgroups.
        let traffic = match (pass.axis, self.lines) {
            (Axis::Y, 1) => 3.0,
            (Axis::Y, 2) => 1.6,
            (Axis::Y, 4) if pass.lines >= 256 => 1.05,
            _ => 1.0,
        };
        // More workgroup memory leaves fewer workgroups at once, and FXC's time for each access grows with it.
        let memory = 1.0 + (longest.min(self.room) * self.lines) as f64 / 3000.0;
        instructions * invocations as f64 * rounds * size * traffic * memory
    }

    /// Levels in registers for `length`, after a first one of radix `prime`.
    fn levels(self, length: usize, prime: Option<Prime>) -> Option<Transform> {
        let held = |radix: usize| (length / radix).div_ceil(self.threads) * radix;
        let costs = COSTS.map(|(radix, cost)| (radix, cost * held(radix) as f64));
        let (radices, mut instructions) = cheapest(length / prime.map_or(1, |prime| prime.radix), &costs)?;
        let mut most = radices.iter().map(|&radix| held(radix)).max().unwrap_or(0);
        if let Some(Prime { radix, pairs }) = prime {
            instructions += (radix / 2 * (4 * pairs + 14) + 50 * pairs) as f64;
            most = most.max(2 * pairs);
        }
        Some(Transform { method: Method::Levels(prime, radices), instructions, longest: length, held: most })
    }

    /// None unless the length has one large prime factor, and the line fits workgroup memory.
    fn prime(self, length: usize) -> Option<Prime> {
        let radix = rough_part(length, 13);
        let sharing = self.threads / (length / radix);
        let fits = (17..=LARGEST_PRIME).contains(&radix) && sharing > 0 && length < self.room;
        fits.then(|| Prime { radix, pairs: (radix / 2 + 1).div_ceil(sharing) })
    }

    pub fn transform(self, length: usize) -> Transform {
        let direct = || self.prime(length).and_then(|prime| self.levels(length, Some(prime)));
        self.levels(length, None).or_else(direct).unwrap_or_else(|| {
            let half = self.transform(Bluestein::padded(length, &COSTS));
            let instructions = 2.0 * half.instructions + 30.0 * half.held as f64;
            Transform { method: Method::Bluestein, instructions, ..half }
        })
    }
}
