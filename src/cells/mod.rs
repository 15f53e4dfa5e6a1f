//! Finds cells in a phase, measures them, and follows them from frame to frame.
//!
//! ```text
//! phase ─▶ foreground ─▶ part ─▶ outline ─▶ measure ─▶ Sighting ─▶ Tracker ─▶ rows and labels
//! ```
//!
//! A frame's rows depend on no later frame, so they stay as they are when a recording grows.

mod foreground;
mod growth;
mod lattice;
mod measure;
mod outline;
mod part;
mod table;

use std::collections::BTreeMap;

use self::foreground::Foreground;
pub use self::growth::{Census, Growth};
use self::lattice::{Lattice, members};
pub use self::table::{Cell, CellTable, Rows};
use crate::base::Plane;
use crate::imaging::Grid;
use crate::imaging::link::{Linker, Spot};
use crate::imaging::statistics::median;

/// The refractive increment of a cell's dry matter, in mL/g.
pub const USUAL_INCREMENT: f64 = 0.18;

/// The refractive index of culture medium and of saline.
pub const USUAL_MEDIUM: f64 = 1.335;

/// Fewer pixels have no shape.
const FEWEST_PIXELS: usize = 4;

/// The share of the usual cell's area below which one at the picture's edge is left out.
const SLIVER: f64 = 0.15;

/// The blur carries a cell's matter beyond its outline: by so many steps, and a share of its radius.
const RIM: (usize, f64) = (3, 0.1);

/// What turns pixels and radians into a cell's figures. Lengths are in metres.
#[derive(Clone, Copy, Debug)]
pub struct Optics {
    pub pitch: f64,
    /// Of a volume.
    pub slice: Option<f64>,
    pub wavelength: f64,
    /// In mL/g; none where the phase gives no mass.
    pub increment: Option<f64>,
    /// Of the liquid round the cells.
    pub medium_index: f64,
    /// The least diameter of a cell.
    pub smallest: f64,
}

/// The cells of one frame or volume, before they have their numbers.
pub struct Sighting {
    cells: Vec<Cell>,
    spots: Vec<Spot>,
    /// For each place, 1 more than the index of the cell that it lies in, or 0.
    labels: Vec<u32>,
}

impl Sighting {
    /// `phase` has a background of about 0, and is NaN where it is dark. `labels` are the user's own, with 0 for none.
    pub fn of_phase(phase: &Grid<f32>, labels: Option<&[u32]>, optics: &Optics) -> Self {
        let lattice = Lattice::of(phase.plane);
        let given = labels.map(|labels| outlines_of(labels, lattice));
        let foreground = Foreground::of_phase(phase, given.as_ref().map_or(&[], |(_, outlines)| outlines));
        Self::new(&foreground, lattice, given, &|at| phase.values[at].is_nan(), optics)
    }

    /// The same for the radians that each element of a volume adds.
    pub fn of_volume(radians: Vec<f32>, plane: Plane, labels: Option<&[u32]>, optics: &Optics) -> Self {
        let lattice = Lattice([radians.len() / plane.area(), plane.h, plane.w]);
        let given = labels.map(|labels| outlines_of(labels, lattice));
        Self::new(&Foreground::of_volume(radians, lattice), lattice, given, &|_| false, optics)
    }

    fn new(
        foreground: &Foreground,
        lattice: Lattice,
        given: Option<(Vec<u32>, Vec<Vec<usize>>)>,
        is_dark: &dyn Fn(usize) -> bool,
        optics: &Optics,
    ) -> Self {
        let (names, outlines, matter) = match given {
            // They may be of nuclei, so nothing is added to them.
            Some((names, outlines)) => (names, outlines.clone(), outlines),
            None => {
                let mut outlines = outline::outlined(part::parted(foreground, lattice), foreground, lattice);
                let radius = |outline: &[usize]| lattice.radius(outline.len());
                outlines
                    .retain(|own| own.len() >= FEWEST_PIXELS && 2.0 * radius(own) * optics.pitch >= optics.smallest);
                // So little of a cell at the edge cannot be told from a ghost.
                let least = SLIVER * median(outlines.iter().map(|outline| outline.len() as f64).collect());
                outlines.retain(|own| own.len() as f64 >= least || !own.iter().any(|&at| lattice.is_at_edge(at)));
                let grown = lattice.grown(&outlines, |outline| RIM.0 + (RIM.1 * radius(outline)) as usize);
                let matter = members(&grown, outlines.len());
                (Vec::new(), outlines, matter)
            }
        };
        let measure = |(index, (outline, matter)): (usize, (&Vec<usize>, &Vec<usize>))| {
            let cut = outline.iter().filter(|&&at| lattice.is_at_edge(at)).count()
                + matter.iter().filter(|&&at| is_dark(at)).count();
            let (cell, spot) = measure::measured([outline, matter], cut, &foreground.values, lattice, optics);
            (Cell { label: names.get(index).copied(), ..cell }, spot)
        };
        let (cells, spots) = outlines.iter().zip(&matter).enumerate().map(measure).unzip();
        Self { cells, spots, labels: lattice.labels(&outlines) }
    }
}

/// The labels that occur, and the places of each. One label alone is a mask, each of whose parts is a cell.
fn outlines_of(labels: &[u32], lattice: Lattice) -> (Vec<u32>, Vec<Vec<usize>>) {
    let mut outlines: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
    let labelled = labels.iter().enumerate().filter(|(_, label)| **label > 0);
    labelled.for_each(|(at, &label)| outlines.entry(label).or_default().push(at));
    if let Some((&label, _)) = outlines.first_key_value().filter(|_| outlines.len() == 1) {
        let parts = lattice.regions(labels.iter().map(|&own| own == label).collect());
        return (vec![label; parts.len()], parts);
    }
    outlines.into_iter().unzip()
}

/// Gives the cells of one frame after another their numbers.
pub struct Tracker(Linker);

impl Tracker {
    pub fn new(plane: Plane) -> Self {
        Self(Linker::new(plane.area() as f64, true))
    }

    /// The frame's rows in the order of their numbers, and the number of the cell at each place.
    pub fn next(&mut self, sighting: Sighting, frame: usize, time_s: Option<f64>) -> (Vec<Cell>, Vec<u32>) {
        let Sighting { mut cells, spots, mut labels } = sighting;
        for (cell, identity) in cells.iter_mut().zip(self.0.next(&spots)) {
            *cell = Cell { frame, time_s, cell: identity.track, parent: identity.parent, ..*cell };
        }
        labels.iter_mut().filter(|label| **label > 0).for_each(|label| *label = cells[*label as usize - 1].cell as u32);
        cells.sort_by_key(|cell| cell.cell);
        (cells, labels)
    }
}
