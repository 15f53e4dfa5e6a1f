//! The functions that take a job, some arguments and some arrays.

use clap::{Args, FromArgMatches};
use serde_json::{Value, json};

use super::{Answer, Monitor, answer, decoded, parsed};
use crate::array::Rect;
use crate::calibrate::request::{self, DiffuserScan};
use crate::calibrate::shifts::Unshifted;
use crate::engine::{Backend, Plane, Program, Shape, Step};
use crate::error::{Error, Result, refuse};
use crate::job::{Keys, Range};
use crate::models::Model;
use crate::models::bench::Bench;
use crate::models::frames::Selection;
use crate::models::holography::Holography;
use crate::models::place::transformed;
use crate::optics::transfer_functions;
use crate::simulate::{Setup, simulate};
use crate::{Array, Job, Options};

fn table(shifts: &[[f64; 2]]) -> Array {
    Array::of(&[shifts.len(), 2], shifts.concat())
}

fn check_picture(array: &Array) -> Result<()> {
    if array.len() == 0 || !(2..=3).contains(&array.shape().len()) {
        refuse!("the array has shape {:?}; it must be [y, x] or [frames, y, x]", array.shape());
    }
    if !array.values().all(|value| value.is_finite()) {
        refuse!("the array holds NaN or infinity; replace those values");
    }
    crate::limits::check_plane(array.plane())
}

/// `job` has the keys of `[optics]`, with `distance` among them.
fn propagate(job: &Job, field: &Array, backend: &Backend) -> Result<Array> {
    check_picture(field)?;
    let mut optics = Keys { name: String::new(), table: job.table.clone() };
    let selection =
        Selection { stack: field.clone().into(), range: 0..field.frames(), roi: Rect::whole(field.plane()) };
    let bench = Bench::read_with_propagator(&mut optics, &selection, &Default::default())?;
    let distance = optics.length("distance", Range::Finite)?.ok_or_else(|| optics.missing("distance", "\"2 mm\""))?;
    let space = bench.free_space(0, distance, 1);
    let plane = field.plane();
    let steps = |program: &mut Program| {
        let transfer = program.filled(Shape::complex(1, plane), transfer_functions(vec![space], plane));
        Step::convolve(transfer.frame(0), false).into()
    };
    Ok(transformed(backend, field, plane, steps)?.with_shape(field.shape()))
}

fn unwrap(phase: &Array) -> Result<Array> {
    check_picture(phase)?;
    let frame = |frame| crate::unwrap::unwrap(&phase.frame(frame).map(|z| z.re).collect::<Vec<_>>(), phase.plane());
    Ok(Array::of(phase.shape(), (0..phase.frames()).flat_map(frame).collect()))
}

fn simulation(model: &str, flags: Vec<String>, options: &Options) -> Result<Answer> {
    let command = Setup::augment_args(clap::Command::new("simulate").no_binary_name(true));
    let setup = command.try_get_matches_from(flags).and_then(|matches| Setup::from_arg_matches(&matches));
    let message =
        |error: clap::Error| error.to_string().split("\n\n").next().unwrap_or_default().replace("error: ", "");
    let made = simulate(model, &setup.map_err(|error| Error::input(message(error)))?, &options.host()?)?;
    let names: Vec<_> = made.job.arrays.keys().collect();
    Ok(answer(json!([made.job.table, names]), made.job.arrays.values().chain([&made.truth])))
}

/// Runs the function with this name. `arguments` is JSON.
pub fn call(
    name: &str,
    job: &Job,
    arguments: &str,
    array: &[u8],
    options: &Options,
    monitor: Monitor,
) -> Result<Answer> {
    let backend = || options.open(&options.cpu()?);
    let holography = || Holography::resolve(job, &options.host()?).map(|resolved| resolved.model);
    Ok(match name {
        "plan" => answer(crate::plan(job, options)?.to_json(), []),
        "devices" => {
            let describe =
                |adapter: crate::AdapterInfo| json!([adapter.name, adapter.api, adapter.driver, adapter.software]);
            answer(crate::devices().into_iter().map(describe).collect(), [])
        }
        "propagate" => answer(Value::Null, [&propagate(job, &decoded(array)?, &backend()?)?]),
        "unwrap" => answer(Value::Null, [&unwrap(&decoded(array)?)?]),
        "simulate" => {
            let (model, flags): (String, _) = parsed(arguments)?;
            simulation(&model, flags, options)?
        }
        "focus" => {
            let range: Option<[String; 2]> = parsed(arguments)?;
            let (found, warnings) =
                request::focus(job, range.as_ref().map(|ends| ends.each_ref().map(|end| &end[..])), options)?;
            answer(json!([found.distance, found.curve, warnings]), [])
        }
        "diffuser" => {
            let (sweeps, correct) = parsed(arguments)?;
            let (found, warnings) = DiffuserScan::new(job, options)?.calibrate(sweeps, correct, options, monitor)?;
            answer(json!([found.residual, warnings]), [&found.diffuser, &found.probe, &table(&found.shifts)])
        }
        "shifts" => answer(Value::Null, [&table(&Unshifted::new(job, &options.host()?)?.calibrate(options, monitor)?)]),
        "operator" => {
            let model = holography()?;
            let [sample, sensor] = model.operator_shapes().map(|shape| [shape.frames, shape.plane.h, shape.plane.w]);
            let Plane { h, w } = model.path.sample_margin();
            answer(json!([sample, sensor, [h, w], model.meaning().pitch]), [])
        }
        "forward" | "adjoint" => {
            answer(Value::Null, [&holography()?.apply(&decoded(array)?, name == "adjoint", &backend()?)?])
        }
        _ => refuse!("there is no function {name}"),
    })
}
