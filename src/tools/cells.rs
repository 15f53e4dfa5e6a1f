//! `phasecube cells`: the cells of a result, or of another program's phase pictures.

use std::f32::consts::TAU;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use num_complex::Complex32;

use crate::base::{Array, Error, ErrorKind, Rect, Result, refuse};
use crate::cells::{Cell, CellTable, Optics, USUAL_INCREMENT};
use crate::data::{Selection, SelectionKeys};
use crate::imaging::Grid;
use crate::imaging::background::{Background, Bench};
use crate::imaging::phase::Phase;
use crate::io::{Stack, Want};
use crate::job::{File, Form, Job, Length, Nested, Number, Reading, missing};
use crate::models::CellKeys;
use crate::output::{CELL_FILES, Folder, Summary, Survey, check_free, read_summary, stream_files};
use crate::platform::{default_memory, fs};
use crate::run::{Options, Progress, Reconstruction, SavedResult};

/// A picture that spans more radians than this is most likely in another unit.
const MOST_RADIANS: f32 = 100.0;

/// Finds cells in a phase, measures them, and links them through time. Its fields start as the result's job has them.
///
/// ```no_run
/// use phasecube::{CellSearch, Options, SavedResult};
///
/// let search = CellSearch::of_saved(&SavedResult::open("result")?, &Options::default())?;
/// let table = search.run(|_| std::ops::ControlFlow::Continue(()))?;
/// println!("{:?} s", table.growth().doubling_time);
/// # Ok::<(), phasecube::Error>(())
/// ```
pub struct CellSearch {
    /// The least diameter of a cell, in metres.
    pub smallest: f64,
    /// The refractive index of the liquid round the cells.
    pub medium_index: f64,
    /// The refractive increment, in mL/g.
    pub increment: f64,
    survey: Survey,
    /// The folder of the result that it is of.
    home: Option<PathBuf>,
    inputs: Vec<PathBuf>,
    warnings: Vec<String>,
    options: Options,
}

/// Of a field, or of a phase that may be wrapped. A picture is taken for wrapped if it stays within one turn and
/// somewhere jumps by nearly all of it.
fn phase_of(picture: &Array, scale: f32) -> Phase {
    if picture.is_complex() {
        let lit = picture.to_complex().into_iter().map(|value| if value.is_finite() { value } else { 0.0.into() });
        return Phase::of(&Array::stack(picture.plane(), lit.collect()));
    }
    let plane = picture.plane();
    let known = |value: f32| if value.is_finite() { scale * value } else { f32::NAN };
    let values: Vec<f32> = picture.to_real().into_iter().map(known).collect();
    let jumps = |step: usize| values.iter().zip(values.iter().skip(step)).any(|(a, b)| (a - b).abs() > 0.8 * TAU);
    if span(&values) < 1.001 * TAU && (jumps(1) || jumps(plane.w)) {
        let phasors = values.iter().map(|&value| Complex32::cis(value));
        return phase_of(&Array::stack(plane, phasors.collect()), 1.0);
    }
    Phase::plain(Grid { plane, values })
}

fn span(values: &[f32]) -> f32 {
    values.iter().copied().fold(f32::MIN, f32::max) - values.iter().copied().fold(f32::MAX, f32::min)
}

/// What the first picture tells of the unit and the sign of all: the factor on their radians, and any warnings.
fn sign_of(first: &Array, scale: Option<f64>, name: &str) -> Result<(f32, Vec<String>)> {
    const ADVICE: &str = "give the radians that one of its numbers stands for as the scale, such as --scale 0.001";
    let values: Vec<f32> = first.to_real().into_iter().filter(|value| value.is_finite()).collect();
    if scale.is_none() && !first.is_complex() {
        if span(&values) > 0.0 && values.iter().all(|value| value.fract() == 0.0) {
            refuse!("{name}: it holds whole numbers, which are not radians; {ADVICE}");
        }
        if span(&values) > MOST_RADIANS {
            refuse!("{name}: its numbers span {:.0}, so they seem not to be radians; {ADVICE}", span(&values));
        }
    }
    let phase = phase_of(first, scale.unwrap_or(1.0).abs() as f32);
    let lean = phase.lean(&Background::of(&phase.radians, Bench::Unknown));
    Ok(match scale {
        Some(scale) => (scale.signum() as f32, Vec::new()),
        None if lean.signed < -0.5 * lean.total => {
            let turned = "the sample lies below its background, so the phase's sign is turned; a scale of 1 keeps it";
            (-1.0, vec![format!("{name}: {turned}")])
        }
        None => (1.0, Vec::new()),
    })
}

impl CellSearch {
    fn new(survey: Survey, warnings: Vec<String>, options: &Options) -> Result<Self> {
        let Optics { smallest, medium_index, increment, .. } = survey.optics;
        let increment = increment.unwrap_or(USUAL_INCREMENT);
        let memory = options.memory.unwrap_or_else(default_memory);
        let (survey, options) = (Survey { cpu: Some(options.cpu()?), memory, ..survey }, options.clone());
        Ok(Self { smallest, medium_index, increment, survey, home: None, inputs: Vec::new(), warnings, options })
    }

    fn of_object(object: &Stack, summary: &Summary, job: &Job, options: &Options) -> Result<Self> {
        let mut survey = Survey::of_result(object, summary, CellKeys::of(job)?)?;
        // The first release kept the low-frequency phase only behind a mask, and its results do not say so.
        let is_in_line = ["holography", "inline"].contains(&summary.model.as_str());
        if is_in_line && !job.states("format") && job.step_keys("mask").is_empty() {
            survey.optics.increment = None;
        }
        let doubt = match survey.optics.increment {
            Some(_) => summary.doubt_of_mass(&object.frame(0)?),
            None => Some("this result has lost much of a cell's low-frequency phase, so the table has no mass".into()),
        };
        Self::new(survey, doubt.into_iter().collect(), options)
    }

    /// In a result in its folder.
    pub fn of_saved(result: &SavedResult, options: &Options) -> Result<Self> {
        let search = Self::of_object(&result.stack()?, result.summary(), result.job(), options)?;
        Ok(Self { home: fs::canonicalize(result.folder()).ok(), ..search })
    }

    /// In a result in memory.
    pub fn of_result(result: &Reconstruction, options: &Options) -> Result<Self> {
        Self::of_object(&result.object().clone().into(), result.summary(), result.job(), options)
    }

    /// In the phases or complex fields that are a job's `data.frames`. The job needs `optics.wavelength`, and
    /// `optics.pixel` unless the file states it.
    ///
    /// `scale` is the radians that one of their numbers stands for. Without it they are radians, of either sign.
    pub fn of_phase(job: &Job, scale: Option<f64>, options: &Options) -> Result<Self> {
        if scale.is_some_and(|scale| !scale.is_normal()) {
            refuse!("the scale must be a finite number other than 0");
        }
        let (job, host) = (&Job { memory: options.memory, ..job.clone() }, options.host()?);
        let reading = Reading::new(job, &host);
        let keys: SelectionKeys = job.get("data").map_or(Ok(Default::default()), |data| Nested.read(data, "data"))?;
        let selection = Selection::resolve(&keys, Want::Image, &reading)?;
        let stated = |key: &str, form: &dyn Form<f64>| job.get(key).map(|value| form.read(value, key)).transpose();
        let magnification = stated("optics.magnification", &Number::Positive)?.unwrap_or(1.0);
        let pixel = stated("optics.pixel", &Length(Number::Positive))?.or(selection.stack.facts.pitch);
        let wavelength = stated("optics.wavelength", &Length(Number::Positive))?;
        let CellKeys { smallest, medium_index, increment } = CellKeys::of(job)?;
        let optics = Optics {
            pitch: pixel.ok_or_else(|| missing("optics.pixel", "\"0.2 um\""))? / magnification,
            slice: None,
            wavelength: wavelength.ok_or_else(|| missing("optics.wavelength", "\"532 nm\""))?,
            increment: Some(increment),
            medium_index,
            smallest,
        };

        let times = selection.times();
        let frames = selection.range.clone().enumerate().map(|(at, frame)| (frame, times.get(at).copied())).collect();
        let (name, plane) = (selection.stack.name.clone(), selection.roi.size);
        let pictures = Stack::lazy(&[selection.count(), plane.h, plane.w], move |frame| {
            selection.load(frame..frame + 1, Rect::whole(plane))
        })?;
        let (sign, turned) = sign_of(&pictures.frame(0)?, scale, &name)?;
        let radians = Arc::new(move |picture: &Array| {
            let phase = phase_of(picture, scale.unwrap_or(1.0).abs() as f32).radians.map(|value| sign * value);
            Background::of(&phase, Bench::Unknown).removed_from(&phase)
        });
        let survey = Survey { pictures, radians, frames, optics, labels: None, cpu: None, memory: 0 };
        let search = Self::new(survey, [reading.warnings.list(), turned].concat(), options)?;
        Ok(Self { inputs: reading.files(), ..search })
    }

    /// Takes the outlines from a file, a folder or a pattern of label pictures, such as Cellpose's masks.
    pub fn set_labels(&mut self, path: impl AsRef<Path>) -> Result<&mut Self> {
        let mut job = Job::from_toml("")?;
        job.set_path("labels", path)?;
        let host = self.options.host()?;
        let reading = Reading::new(&job, &host);
        let source = File.read(job.get("labels").expect("it has been set"), "labels")?;
        let labels = reading.stack("labels", &source)?;
        if let Some(lossy) = &labels.facts.lossy {
            refuse!("{}: its compression, {lossy}, has changed the labels; save them as TIFF or PNG", labels.name);
        }
        self.inputs.extend(reading.files());
        self.take_labels(labels)
    }

    /// The same from memory: whole numbers in the shape of the pictures, with 0 for no cell.
    pub fn set_label_array(&mut self, labels: Array) -> Result<&mut Self> {
        self.take_labels(Stack::from(labels).checked()?.named("labels"))
    }

    fn take_labels(&mut self, labels: Stack) -> Result<&mut Self> {
        let pictures = &self.survey.pictures;
        let shown = |stack: &Stack| format!("{} × {}", stack.frames(), stack.plane());
        if (labels.frames(), labels.plane()) != (pictures.frames(), pictures.plane()) {
            refuse!(
                "{}: it is {}, but the phase is {}; the two must agree",
                labels.name,
                shown(&labels),
                shown(pictures)
            );
        }
        self.survey.labels = Some(labels);
        Ok(self)
    }

    /// What looks wrong about the phase.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn survey(&self) -> Result<Survey> {
        let Self { smallest, medium_index, increment, .. } = *self;
        Number::NotNegative.check(smallest).map_err(|error| error.about("the smallest cell"))?;
        Number::Positive.check(medium_index).map_err(|error| error.about("the medium's index"))?;
        if !(0.01..=1.0).contains(&increment) {
            refuse!("{increment} is not a refractive increment in mL/g, such as {USUAL_INCREMENT}");
        }
        let increment = self.survey.optics.increment.map(|_| increment);
        Ok(Survey { optics: Optics { smallest, medium_index, increment, ..self.survey.optics }, ..self.survey.clone() })
    }

    /// Gathers the rows that `scan` hands out, and reports each frame.
    fn gathered(
        &self,
        mut progress: impl FnMut(&Progress) -> ControlFlow<()>,
        scan: impl FnOnce(&Survey, &mut dyn FnMut(Vec<Cell>) -> Result<()>) -> Result<()>,
    ) -> Result<CellTable> {
        let survey = self.survey()?;
        let (mut cells, mut done) = (Vec::new(), 0);
        let mut take = |rows: Vec<Cell>| {
            cells.extend(rows);
            done += 1;
            match progress(&Progress::new(done, survey.frames.len(), None)) {
                ControlFlow::Break(()) => Err(Error::new(ErrorKind::Cancelled, format!("stopped after {done} frames"))),
                ControlFlow::Continue(()) => Ok(()),
            }
        };
        scan(&survey, &mut take)?;
        Ok(CellTable { cells, frames: survey.frames })
    }

    /// Calls `progress` after each frame. If that returns [`ControlFlow::Break`], it ends with
    /// [`ErrorKind::Cancelled`].
    pub fn run(&self, progress: impl FnMut(&Progress) -> ControlFlow<()>) -> Result<CellTable> {
        self.run_with_labels(progress, drop)
    }

    /// The same, handing `labels` the number of the cell at each place of each frame, or of the whole volume.
    pub fn run_with_labels(
        &self,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
        mut labels: impl FnMut(Vec<u32>),
    ) -> Result<CellTable> {
        self.gathered(progress, |survey, take| {
            survey.scan(|cells, own| {
                labels(own);
                take(cells)
            })
        })
    }

    /// `[frames, y, x]` of the labels.
    pub fn shape(&self) -> [usize; 3] {
        let plane = self.survey.pictures.plane();
        [self.survey.pictures.frames(), plane.h, plane.w]
    }

    /// The same, writing `cells.csv` and `cell-labels.tif`. In the result's own folder they become part of that result.
    ///
    /// Earlier files are replaced only with `replace`, and only once the new ones are whole.
    pub fn save(
        &self,
        folder: impl AsRef<Path>,
        replace: bool,
        progress: impl FnMut(&Progress) -> ControlFlow<()>,
    ) -> Result<CellTable> {
        let path = folder.as_ref();
        check_free(path, &CELL_FILES, replace, &self.inputs)?;
        if read_summary(path).is_none() {
            return self.gathered(progress, |survey, take| {
                stream_files(path, &CELL_FILES, |files| {
                    let [table, labels] = files else { unreachable!("there is one for each name") };
                    survey.write([table, labels], |cause| Error::output(path, cause), take)
                })
            });
        }
        if fs::canonicalize(path).ok() != self.home {
            refuse!("{} holds another result; choose another folder", path.display());
        }
        self.gathered(progress, |survey, take| {
            let folder = Folder::claim(path, &[])?;
            let summary = folder.summary().ok_or_else(|| Error::output(path, "its result has gone"))?;
            folder.keep_all();
            survey.draft(&folder, take)?;
            folder.publish(summary)
        })
    }
}
