use std::ops::ControlFlow;

use super::checkpoint::{Checkpoint, checked_header};
use super::device::Opened;
use super::{Device, Options, Progress, Ready};
use crate::base::{Array, ErrorKind};
use crate::engine::Backend;
use crate::engine::gpu::adapters;
use crate::engine::tests::difference;
use crate::models::common::Setup;
use crate::tools::simulate;

#[test]
fn a_lost_gpu_hands_over_to_the_cpu_at_its_checkpoint_only_for_auto() {
    let cpu = Options { device: Device::Cpu, ..Options::default() };
    let setup = Setup { size: Some(16), frames: Some(2), ..Setup::default() };
    let mut job = simulate("holography", &setup, &cpu).unwrap().job().clone();
    for (key, value) in [("algorithm", "fista"), ("iterations", "12"), ("subiterations", "1")] {
        job.set(&format!("solver.{key}"), value).unwrap();
    }
    let values = |array: &Array| array.values().collect::<Vec<_>>();
    let wanted = values(crate::run(&job, &cpu).unwrap().object());

    for (device, moment) in [(Device::Auto, 3), (Device::Auto, 9), (Device::Gpu, 5)] {
        let gpu = std::sync::Arc::new(adapters()[0].open().unwrap());
        let folder = tempfile::tempdir().unwrap();
        let options = Options { device: device.clone(), ..Options::default() };
        let mut ready = Ready::resolved(&job, &options).unwrap();
        ready
            .move_to(Opened { backend: Backend::Gpu(gpu.clone()), warnings: Vec::new(), seconds: 0.0 }, &options)
            .unwrap();
        ready.decide(None).unwrap();
        let path = folder.path().join("checkpoint");
        let mut checkpoint = Checkpoint::new(path.clone(), 0.0, Default::default());
        let mut object = None;
        let mut seen = Vec::new();
        let outcome = ready.execute(
            &mut ready.resolved.model.clone(),
            &mut object,
            Some(&mut checkpoint),
            &mut |progress: &Progress| {
                seen.push(progress.iteration);
                if progress.iteration == moment {
                    gpu.lose();
                }
                ControlFlow::Continue(())
            },
        );
        if device == Device::Gpu {
            assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Device);
            checked_header(&path).unwrap();
            continue;
        }
        assert!(outcome.unwrap().summary.warnings.iter().any(|warning| warning.contains("last checkpoint on the CPU")));
        assert_eq!(seen.iter().filter(|&&iteration| iteration == 0).count(), 1, "{seen:?}");
        assert!(difference(&values(&object.unwrap()), &wanted) < 1e-4);
    }
}

#[test]
fn a_checkpoint_with_any_byte_changed_or_cut_off_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("checkpoint");
    let whole = include_bytes!("../../tests/stored/1/holography/stopped/.phasecube/checkpoint");
    let is_taken = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        checked_header(&path).is_ok()
    };
    assert!(is_taken(whole));
    for at in (0..64).chain((64..whole.len()).step_by(37)) {
        let mut changed = whole.to_vec();
        changed[at] ^= 1 << (at % 8);
        assert!(!is_taken(&changed) && !is_taken(&whole[..at]), "{at}");
    }
}
