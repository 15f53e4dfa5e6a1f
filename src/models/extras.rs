//! The keys of `[output]` that all models have.

use toml::{Table, Value};

use crate::base::units::show_duration;
use crate::base::{Kind, Result, Warnings, refuse};
use crate::cells::{USUAL_INCREMENT, USUAL_MEDIUM};
use crate::io::mat;
use crate::job::{Flag, Form, Job, Length, Nested, Number, Section, any_number, section};
use crate::models::common::Model;

/// An increment, `true` for the usual one, or `false` for none.
struct Increment;

impl Form<Option<f64>> for Increment {
    fn parse(&self, value: &Value) -> Result<Option<f64>> {
        match (value.as_bool(), any_number(value)) {
            (Some(is_wanted), _) => Ok(is_wanted.then_some(USUAL_INCREMENT)),
            (_, Ok(increment)) if (0.01..=1.0).contains(&increment) => Ok(Some(increment)),
            _ => refuse!("{value} is not true, false or a refractive increment in mL/g, such as {USUAL_INCREMENT}"),
        }
    }

    fn write(&self, increment: &Option<f64>) -> Value {
        increment.map_or(false.into(), Value::from)
    }
}

section! {
    pub struct ExtraKeys {
        unwrap: bool = Flag,
        mat: bool = Flag,
        dry_mass: Option<f64> = Increment,
        cells: bool = Flag,
        smallest_cell: f64 = Length(Number::NotNegative),
        culture_index: f64 = Number::Positive,
        checkpoint_seconds: f64 = Number::NotNegative,
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Extras {
    pub unwrap: bool,
    pub mat: bool,
    /// The refractive increment, in mL/g.
    pub dry_mass: Option<f64>,
    pub cells: Option<CellKeys>,
    pub checkpoint_seconds: f64,
}

/// How a job has its cells measured, whether it asks for them or not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CellKeys {
    /// The least diameter, in metres.
    pub smallest: f64,
    /// Of the liquid round them.
    pub medium_index: f64,
    /// In mL/g.
    pub increment: f64,
}

impl CellKeys {
    pub fn of(job: &Job) -> Result<Self> {
        let keys = ExtraKeys::of(job)?;
        let key = "optics.medium_index";
        let stated = job.get(key).map(|index| Number::Positive.read(index, key)).transpose()?;
        // The light of a dish over a bare sensor mostly crosses air, in which no cell lives.
        let liquid = stated.filter(|&index| index != 1.0).unwrap_or(USUAL_MEDIUM);
        Ok(Self {
            smallest: keys.smallest_cell.unwrap_or(0.0),
            medium_index: keys.culture_index.unwrap_or(liquid),
            increment: keys.dry_mass.flatten().unwrap_or(USUAL_INCREMENT),
        })
    }

    fn keys(self) -> ExtraKeys {
        let (smallest_cell, culture_index) = (Some(self.smallest), Some(self.medium_index));
        ExtraKeys { cells: Some(true), smallest_cell, culture_index, ..ExtraKeys::default() }
    }

    /// The keys of `[output]` that ask for these cells.
    pub fn stated(self) -> Table {
        self.keys().write()
    }
}

impl ExtraKeys {
    pub(super) fn of(job: &Job) -> Result<Self> {
        job.table.get("output").map_or(Ok(Self::default()), |output| Nested.read(output, "output"))
    }
}

impl Extras {
    pub(super) fn new(job: &Job, model: &dyn Model, warnings: &Warnings) -> Result<Self> {
        let keys = ExtraKeys::of(job)?;
        let shape = model.describe().shape;
        let is_complex = shape.kind == Kind::Complex;
        if keys.unwrap == Some(true) && !is_complex {
            warnings.idle("output.unwrap", "the result is real, and has no wrapped phase");
        }
        if keys.mat == Some(true) {
            mat::check_size(&shape.lengths(), is_complex).map_err(|error| error.about("output.mat"))?;
        }
        let has_scale = model.describe().meaning.phase_volume().is_some();
        let asked =
            [("output.dry_mass", keys.dry_mass.flatten().is_some()), ("output.cells", keys.cells == Some(true))];
        for (key, _) in asked.into_iter().filter(|&(_, is_asked)| is_asked && !has_scale) {
            warnings.idle(key, "the result has no phase on a physical scale");
        }
        let is_wanted = keys.cells == Some(true) && has_scale;
        for (key, value) in [("output.smallest_cell", keys.smallest_cell), ("output.culture_index", keys.culture_index)]
        {
            if value.is_some() && !is_wanted {
                warnings.idle(key, "no cells are measured without output.cells");
            }
        }
        let is_played = model.selection().is_some_and(|selection| selection.stack.facts.is_played);
        if let [first, second, ..] = model.times()[..]
            && is_played
            && asked.iter().any(|&(_, is_asked)| is_asked)
            && !job.states("data.interval")
        {
            warnings.add(format!(
                "data.interval: the tables have the times at which the video plays, {} apart; state this key if it was \
                 recorded at another rate",
                show_duration(second - first)
            ));
        }
        Ok(Self {
            cells: is_wanted.then(|| CellKeys::of(job)).transpose()?,
            dry_mass: keys.dry_mass.flatten().filter(|_| has_scale),
            unwrap: keys.unwrap.unwrap_or(model.unwraps()) && is_complex,
            mat: keys.mat == Some(true),
            checkpoint_seconds: keys.checkpoint_seconds.unwrap_or(60.0),
        })
    }

    /// Whether a mass is given, of the field or of its cells.
    pub fn weighs(self) -> bool {
        self.dry_mass.is_some() || self.cells.is_some()
    }

    /// As a result's job states them.
    pub(super) fn keys(self) -> ExtraKeys {
        ExtraKeys {
            unwrap: Some(self.unwrap),
            mat: Some(self.mat),
            dry_mass: self.dry_mass.map(Some),
            checkpoint_seconds: Some(self.checkpoint_seconds),
            ..self.cells.map(CellKeys::keys).unwrap_or_default()
        }
    }
}
