//! `cells.csv`.

use std::io::{self, Read, Write};

use serde::{Deserialize, Serialize};

use crate::base::Result;
use crate::io::damaged;

/// One cell in one frame: a row of `cells.csv`, whose names its fields have. `docs/cells.md` says how each is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cell {
    /// In the recording, counted from 0. It is 0 for a volume.
    pub frame: usize,
    /// Since the recording's first frame, where times are known.
    pub time_s: Option<f64>,
    /// Counted from 1, and the same along a track.
    pub cell: usize,
    /// The cell that divided into this one and another.
    pub parent: Option<usize>,
    /// Of the centre of mass, to the right of the picture's middle.
    pub x_um: f32,
    /// Likewise, downwards.
    pub y_um: f32,
    /// Likewise, through a volume's slices.
    pub z_um: Option<f32>,
    /// Within the outline.
    pub area_um2: f32,
    /// The dry mass, where the result's phase gives one.
    pub mass_pg: Option<f32>,
    /// Within the outline, over the cell's own surroundings.
    pub mean_phase_rad: f32,
    /// The highest, likewise.
    pub peak_phase_rad: f32,
    /// Of the ellipse that has the outline's second moments.
    pub length_um: f32,
    /// Likewise.
    pub width_um: f32,
    /// Of that ellipse's length, from x towards y.
    pub angle_deg: f32,
    /// `4π · area / perimeter²`, which is 1 for a disc.
    pub circularity: f32,
    /// Of a round cell.
    pub radius_um: Option<f32>,
    /// Of a cell in a volume, or of a round cell as a ball.
    pub volume_um3: Option<f32>,
    /// The refractive index within that volume.
    pub mean_index: Option<f32>,
    /// Whether the picture's edge, or a dark part of it, cuts the cell.
    pub at_edge: bool,
    /// Its number in the user's own labels.
    pub label: Option<u32>,
}

impl Cell {
    /// Those of `cells.csv`.
    pub const COLUMNS: &[&str] = &[
        "frame",
        "time_s",
        "cell",
        "parent",
        "x_um",
        "y_um",
        "z_um",
        "area_um2",
        "mass_pg",
        "mean_phase_rad",
        "peak_phase_rad",
        "length_um",
        "width_um",
        "angle_deg",
        "circularity",
        "radius_um",
        "volume_um3",
        "mean_index",
        "at_edge",
        "label",
    ];
}

/// Writes `cells.csv` as the frames come.
pub struct Rows<W: Write>(csv::Writer<W>);

impl<W: Write> Rows<W> {
    /// A table with no cell has its header too.
    pub fn new(to: W) -> io::Result<Self> {
        let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(to);
        writer.write_record(Cell::COLUMNS)?;
        Ok(Self(writer))
    }

    pub fn push(&mut self, cells: &[Cell]) -> io::Result<()> {
        cells.iter().try_for_each(|cell| self.0.serialize(cell))?;
        self.0.flush()
    }
}

/// The cells of a recording.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CellTable {
    /// By frame, and then by number.
    pub cells: Vec<Cell>,
    /// Each frame's number and time in seconds, of those with no cell too.
    pub frames: Vec<(usize, Option<f64>)>,
}

impl CellTable {
    pub(crate) fn read(from: impl Read, frames: Vec<(usize, Option<f64>)>) -> Result<Self> {
        let cells = csv::Reader::from_reader(from).deserialize().collect::<Result<Vec<Cell>, _>>();
        let mut cells = cells.map_err(|cause| damaged("a table of cells", cause))?;
        // A spreadsheet may have sorted it.
        cells.sort_by_key(|cell| (cell.frame, cell.cell));
        Ok(Self { cells, frames })
    }

    /// Writes it as `cells.csv` has it.
    pub fn write_csv(&self, to: impl Write) -> io::Result<()> {
        Rows::new(to)?.push(&self.cells)
    }

    /// The cells of the frame that has this number in the recording.
    pub fn of_frame(&self, frame: usize) -> &[Cell] {
        let start = |frame: usize| self.cells.partition_point(|cell| cell.frame < frame);
        &self.cells[start(frame)..start(frame.saturating_add(1))]
    }
}
