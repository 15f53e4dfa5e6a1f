//! A program as lists of dispatches that keep to a device's limits. It is plain data, made with no device at hand, so
//! `plan` counts the very dispatches that the executor submits.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use super::Limits;
use super::paging::{Home, Paging, too_large};
use super::shader::{unroll, wgsl};
use crate::base::{Axis, C64, Result, Shape, refuse};
use crate::engine::lower::{Travel, lower, work_plane};
use crate::engine::{ArrayId, Op, Program, RoutineId, Sweep};

/// The words of `Params` in `prelude.wgsl`, and how many of them come before its `words`.
pub const PARAMS: usize = 128;
pub const HEADER: usize = 4;

/// Bindings 0 to 3 are the parameters, the inputs, the tables and the sums.
pub const FIRST_ARRAY: usize = 4;

/// Items run side by side while their stashes take no more than this.
const STASH_BYTES: u64 = 512 << 20;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Shader {
    pub source: String,
    pub tables: bool,
    pub sums: bool,
    /// For each page bound, whether it is written.
    pub pages: Vec<bool>,
}

pub struct Dispatch {
    pub label: String,
    pub shader: usize,
    pub pages: Vec<(Home, usize)>,
    pub params: Vec<u32>,
    pub groups: [u32; 3],
    /// Each element that it reads or writes, tables included: once, and again for each halo that it lies in.
    pub bytes: u64,
    /// What pacing goes by: the bytes that a GPU would move in the time that this takes, arithmetic and taps included.
    pub effort: u64,
}

pub enum Command {
    Dispatch(Dispatch),
    Copy { from: ArrayId, to: ArrayId, bytes: u64 },
}

impl Command {
    pub fn bytes(&self) -> u64 {
        match self {
            Self::Dispatch(Dispatch { bytes, .. }) | Self::Copy { bytes, .. } => *bytes,
        }
    }

    pub fn effort(&self) -> u64 {
        if let Self::Dispatch(dispatch) = self { dispatch.effort } else { self.bytes() }
    }
}

/// The work in a routine.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Traffic {
    pub dispatches: u64,
    pub bytes: u64,
}

impl Traffic {
    pub fn add(&mut self, command: &Command) {
        self.dispatches += u64::from(matches!(command, Command::Dispatch(_)));
        self.bytes += command.bytes();
    }
}

/// How a kernel uses an array.
#[derive(Clone)]
pub struct Use {
    pub name: String,
    pub home: Home,
    pub paging: Paging,
    pub written: bool,
    /// The lines that it reaches before and after its own.
    pub halo: [usize; 2],
    /// The line that the array's first one stands for.
    pub origin: usize,
    /// Whether each element is a complex number in 32 bits.
    pub is_packed: bool,
}

impl Use {
    pub fn new(name: impl Into<String>, home: Home, paging: Paging, written: bool) -> Self {
        Self { name: name.into(), home, paging, written, halo: [0; 2], origin: 0, is_packed: false }
    }
}

/// A kernel, before it is cut into dispatches.
pub struct Recipe {
    pub label: String,
    pub body: String,
    /// Lines are counted along this axis.
    pub across: Axis,
    pub lines_in_group: usize,
    pub uses: Vec<Use>,
    pub words: Vec<u32>,
    pub tables: bool,
    pub sums: bool,
}

pub struct Schedule {
    pub limits: Limits,
    pub pagings: Vec<Paging>,
    /// The size of every buffer.
    pub buffers: BTreeMap<(Home, usize), u64>,
    pub tables: Vec<[f32; 2]>,
    /// Floats in the buffer of sums: the program's, then the partial ones.
    pub sums: usize,
    /// Vectors of four inputs.
    pub inputs: usize,
    /// Each with the label of its first dispatch.
    pub shaders: Vec<(String, Shader)>,
    pub routines: Vec<Vec<Command>>,
    known_tables: HashMap<Vec<[u32; 2]>, usize>,
    known_shaders: HashMap<Shader, usize>,
}

impl Schedule {
    pub fn new(program: &Program, limits: Limits) -> Result<Self> {
        Self::like(program, limits, &[])
    }

    /// With the arrays cut into pages as these of another program are, which may have more frames.
    pub fn like(program: &Program, limits: Limits, pagings: &[Paging]) -> Result<Self> {
        let mut this = Self {
            limits,
            pagings: Vec::new(),
            buffers: BTreeMap::new(),
            tables: vec![[0.0; 2]],
            sums: program.sums.len().max(1),
            inputs: program.inputs.len() / 4 + 1,
            shaders: Vec::new(),
            routines: Vec::new(),
            known_tables: HashMap::new(),
            known_shaders: HashMap::new(),
        };
        this.place_arrays(program, pagings)?;
        for routine in &program.routines {
            let mut commands = Vec::new();
            for op in routine {
                match *op {
                    Op::Sweep(ref sweep) => commands.extend(this.sweep(program, sweep)?),
                    Op::Tv(ref tv) => commands.extend(this.tv(program, tv)?),
                    Op::Resample(ref op) => commands.extend(this.resample(program, op)?),
                    Op::Move { from, to } => {
                        commands.push(Command::Copy { from, to, bytes: 2 * program.shape(to).bytes() })
                    }
                }
            }
            this.routines.push(commands);
        }
        (this.known_tables, this.known_shaders) = Default::default();
        Ok(this)
    }

    pub fn footprint(&self) -> u64 {
        self.buffers.values().sum::<u64>() + (8 * self.tables.len() + 4 * self.sums) as u64
    }

    pub fn traffic(&self, routines: &[RoutineId]) -> Traffic {
        let mut traffic = Traffic::default();
        routines.iter().flat_map(|routine| &self.routines[routine.0]).for_each(|command| traffic.add(command));
        traffic
    }

    /// The items of a sweep that run side by side: as many as have their work planes in one binding.
    pub(super) fn slots(&self, program: &Program, sweep: &Sweep) -> usize {
        let work = work_plane(&lower(sweep, Travel::AsRamp));
        let work = (8 * work.h * work.w.next_multiple_of(8)) as u64;
        let stashed: u64 = program.stashes(sweep).into_iter().map(|stash| program.shape(stash).bytes()).sum();
        let most = (self.limits.binding / work.max(1)).min(STASH_BYTES.min(2 * self.limits.binding) / stashed.max(1));
        let count = sweep.items;
        count.div_ceil(count.div_ceil(most.clamp(1, self.limits.groups as u64) as usize))
    }

    /// An array that only column passes read is cut into bands of columns, and any other into bands of rows.
    fn place_arrays(&mut self, program: &Program, like: &[Paging]) -> Result<()> {
        let mut copies = vec![1; program.arrays.len()];
        let mut cuts: Vec<Option<Axis>> = vec![None; program.arrays.len()];
        for op in program.routines.iter().flatten() {
            match op {
                Op::Sweep(sweep) => {
                    for stash in program.stashes(sweep) {
                        copies[stash.0] = self.slots(program, sweep).max(copies[stash.0]);
                    }
                    for pass in lower(sweep, Travel::AsRamp) {
                        for view in pass.points().flat_map(|point| [point.reads(), point.writes()].concat()) {
                            let cut = &mut cuts[view.array.0];
                            *cut = Some(if *cut == Some(Axis::Y) { Axis::Y } else { pass.axis.other() });
                        }
                    }
                }
                op => op.whole_arrays().into_iter().for_each(|array| cuts[array.0] = Some(Axis::Y)),
            }
        }
        for (index, spec) in program.arrays.iter().enumerate() {
            let shape = Shape { frames: spec.shape.frames * copies[index], ..spec.shape };
            let cut = cuts[index].unwrap_or(Axis::Y);
            let paging = match like.get(index).filter(|like| like.shape.plane == shape.plane) {
                Some(&like) => Paging { shape, ..like },
                None => Paging::new(shape, cut, self.limits.binding).map_err(|error| error.about(spec.name))?,
            };
            self.reserve(Home::Array(index), paging);
            self.pagings.push(paging);
        }
        Ok(())
    }

    fn reserve(&mut self, home: Home, paging: Paging) {
        for page in 0..paging.pages() {
            let size = self.buffers.entry((home, page)).or_default();
            *size = paging.page_bytes().max(*size);
        }
    }

    /// Makes one of the scratch memories large enough for this shape.
    pub(super) fn scratch(&mut self, name: &str, number: usize, shape: Shape) -> Result<Use> {
        let paging = Paging::new(shape, Axis::Y, self.limits.binding)?;
        self.reserve(Home::Scratch(number), paging);
        Ok(Use::new(name, Home::Scratch(number), paging, true))
    }

    pub(super) fn use_of(&self, name: impl Into<String>, array: ArrayId, written: bool) -> Use {
        Use::new(name, array.into(), self.pagings[array.0], written)
    }

    /// Where `tables` holds these values.
    pub(super) fn table(&mut self, values: impl IntoIterator<Item = C64>) -> usize {
        let values: Vec<[f32; 2]> = values.into_iter().map(|value| [value.re as f32, value.im as f32]).collect();
        *self.known_tables.entry(bytemuck::cast_slice(&values).to_vec()).or_insert_with(|| {
            self.tables.extend(&values);
            self.tables.len() - values.len()
        })
    }

    /// Cuts a kernel's `lines`, each of which takes this `effort`, into the longest runs whose pages can be bound, whose
    /// workgroups can be counted, and that no watchdog would stop. Their second and third group counts are 1, and they
    /// move no bytes, until the caller says otherwise.
    pub(super) fn dispatches(
        &mut self,
        recipe: &Recipe,
        lines: Range<usize>,
        effort: u64,
    ) -> Result<Vec<(Range<usize>, Dispatch)>> {
        let affordable = self.limits.effort / (effort.max(1) * recipe.lines_in_group as u64);
        let longest = affordable.clamp(1, self.limits.groups as u64) as usize * recipe.lines_in_group;
        let pages = |used: &Use, lines: &Range<usize>| match used.paging.cut == recipe.across {
            true => used.paging.covering(
                lines.start.saturating_sub(used.halo[0] + used.origin)..lines.end + used.halo[1] - used.origin,
            ),
            false => 0..used.paging.pages(),
        };
        let room = self.limits.storage_buffers - usize::from(recipe.tables) - usize::from(recipe.sums);
        let mut dispatches = Vec::new();
        let mut start = lines.start;
        while start < lines.end {
            let ends: Vec<usize> = (start + 1..=lines.end.min(start + longest)).collect();
            let fits =
                |&end: &usize| recipe.uses.iter().map(|used| pages(used, &(start..end)).len()).sum::<usize>() <= room;
            let run = start..start + ends.partition_point(fits);
            if run.is_empty() {
                let largest = recipe.uses.iter().map(|used| used.paging.shape).max_by_key(|shape| shape.bytes());
                refuse!("{}", too_large(largest.expect("a kernel with no arrays fits")));
            }

            let mut source = wgsl!("prelude", INPUTS = self.inputs);
            if recipe.sums {
                source += "@group(0) @binding(3) var<storage, read_write> sums: array<f32>;\n";
            }
            let mut words = recipe.words.clone();
            let mut bound = Vec::new();
            let mut written = Vec::new();
            for used in &recipe.uses {
                let pages = pages(used, &run);
                source += &used.paging.accessors(used, FIRST_ARRAY + bound.len(), pages.len(), words.len());
                words.extend(
                    [used.origin + pages.start * used.paging.span, used.paging.page().area()].map(|n| n as u32),
                );
                bound.extend(pages.map(|page| (used.home, page)));
                written.resize(bound.len(), used.written);
            }
            assert!(HEADER + words.len() <= PARAMS, "a kernel has too many views");
            let shader =
                Shader { source: source + &recipe.body, tables: recipe.tables, sums: recipe.sums, pages: written };
            let shader = *self.known_shaders.entry(shader).or_insert_with_key(|shader| {
                self.shaders.push((recipe.label.clone(), Shader { source: unroll(&shader.source), ..shader.clone() }));
                self.shaders.len() - 1
            });
            let params = [run.start as u32, run.end as u32, 0, 0].into_iter().chain(words).collect();
            let groups = [run.len().div_ceil(recipe.lines_in_group) as u32, 1, 1];
            let effort = effort * run.len() as u64;
            start = run.end;
            dispatches.push((
                run,
                Dispatch { label: recipe.label.clone(), shader, pages: bound, params, groups, bytes: 0, effort },
            ));
        }
        Ok(dispatches)
    }
}
