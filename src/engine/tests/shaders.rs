use naga::back::{hlsl, msl, spv};

use super::super::gpu::{Schedule, crop_shader};
use super::*;
use crate::base::{Kind, Plane, Shape};

/// Validates a shader, holds it to the limits, and translates it for Vulkan, Metal and Direct3D.
fn translate(source: &str, limits: Limits) {
    let module =
        naga::front::wgsl::parse_str(source).unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));
    let mut validator =
        naga::valid::Validator::new(naga::valid::ValidationFlags::all(), naga::valid::Capabilities::default());
    let info = validator.validate(&module).unwrap_or_else(|error| panic!("{}", error.emit_to_string(source)));

    let globals = || module.global_variables.iter().map(|(_, global)| global);
    let shared = globals().filter(|global| global.space == naga::AddressSpace::WorkGroup);
    let shared: u32 = shared.map(|global| module.types[global.ty].inner.size(module.to_ctx())).sum();
    assert!(shared as usize <= limits.workgroup_bytes);
    assert!(
        globals().filter(|global| matches!(global.space, naga::AddressSpace::Storage { .. })).count()
            <= limits.storage_buffers
    );
    assert!(module.entry_points[0].workgroup_size.iter().product::<u32>() as usize <= limits.invocations);

    assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
    let metal = msl::Options { lang_version: (2, 0), ..Default::default() };
    let (_, metal) = msl::write_string(&module, &info, &metal, &Default::default()).unwrap();
    assert!(metal.entry_point_names[0].is_ok());
    let options = hlsl::Options::default();
    let pipeline = hlsl::PipelineOptions::default();
    let direct3d = hlsl::Writer::new(String::new(), &options, &pipeline).write(&module, &info, None).unwrap();
    assert!(direct3d.entry_point_names[0].is_ok());
}

/// Translates every shader of a program, and returns their text.
pub fn translate_all(program: &Program, limits: Limits) -> String {
    let schedule = Schedule::new(program, limits).unwrap();
    schedule
        .shaders
        .iter()
        .inspect(|(_, shader)| translate(&shader.source, limits))
        .map(|(_, shader)| &shader.source[..])
        .collect()
}

#[test]
fn every_shader_validates_and_translates() {
    let mut programs: Vec<Program> = (0..9).map(|kind| sweeps::chain(kind, &[0, kind as usize]).0).collect();
    programs.push(sweeps::resampling().0);
    programs.push(sweeps::kernels(Plane::new(8, 8191)).0);
    for (seed, kind) in [Kind::Real, Kind::Complex, Kind::Complex, Kind::Real].into_iter().enumerate() {
        programs.push(
            tv::random_tv(seed as u64, Shape { frames: 1 + seed, plane: Plane::new(30, 40), kind }, 1 + 3 * seed).0,
        );
    }
    let mut all: String = programs.iter().map(|program| translate_all(program, Limits::DEFAULT)).collect();
    all += &translate_all(&tv::random_tv(3, Shape::complex(3, Plane::new(150, 40)), 7).0, TIGHT);
    let (_, crop) = crop_shader();
    translate(&crop.source, Limits::DEFAULT);
    all += &crop.source;
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/shaders")).unwrap() {
        let path = entry.unwrap().path();
        let heading = std::fs::read_to_string(&path).unwrap().lines().next().unwrap().to_string();
        assert!(all.contains(&heading), "no program here uses {}", path.display());
    }
}

#[test]
fn the_largest_plane_is_scheduled_within_the_default_limits() {
    let shape = Shape::complex(1, Plane::new(8192, 8192));
    let (mut program, outputs) = tv::random_tv(1, shape, 10);
    let table = program.zeros("output", shape).each();
    let field = outputs[0].each();
    let steps = [&[Step::load(field.clone())][..], &Step::convolve(table, false), &[Step::store(field)]].concat();
    program.routine(vec![Op::sweep(1, shape.plane, steps)]);
    translate_all(&program, Limits::DEFAULT);
    let schedule = Schedule::new(&program, Limits::DEFAULT).unwrap();
    assert!(schedule.buffers.values().all(|&size| size <= Limits::DEFAULT.binding));
}
