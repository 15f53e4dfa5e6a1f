use crate::support::*;

#[test]
fn bad_keys_and_values_are_named() {
    let lab = Lab::simulated("--size 24 --frames 3");
    for (setting, words) in [
        ("optics.wavelenght=532nm", &["optics.wavelenght", "optics.wavelength"][..]),
        ("solver.tv=0.1", &["solver.tv", "prior.tv"]),
        ("optic.pixel=2um", &["optic:", "optics"]),
        ("optics.path.1.margn=3", &["optics.path.1.margn", "margin"]),
        ("optics.wavelength=532", &["optics.wavelength", "no unit"]),
        ("optics.pixel=-2um", &["optics.pixel", "above 0"]),
        ("optics.wavelength=['1um','2um']", &["optics.wavelength", "2 entries"]),
        ("optics.path.1.mask=diffuser.npy", &["optics.path.1", "exactly one"]),
        ("optics.path.3.margin=99", &["diffuser.npy", "cover"]),
        ("optics.path.0.margin=99999", &["optics.path", "limit"]),
        ("optics.path.0.shift=[[1,2],[3,4],[5,6],[7,8]]", &["optics.path.0.shift", "4 entries"]),
        ("optics.path.9.margin=1", &["optics.path.9", "no entry"]),
        ("sample={}", &["sample.frames", "each"]),
        ("sample.frames=4", &["sample.frames", "1 to 3"]),
        ("solver.algorithm=adam", &["solver.algorithm", "fista"]),
        ("solver.iterations=2.5", &["solver.iterations", "whole number"]),
        ("prior.tv=nan", &["prior.tv", "finite"]),
        ("data.roi=[0,0,25,4]", &["data.roi", "24 × 24"]),
        ("data.range=[1,3]", &["data.range", "0 to 2"]),
        ("data=3", &["data", "section"]),
        ("model=hologram", &["model", "holography"]),
    ] {
        lab.refuses(&format!("run sim/job.toml -o out --set {setting}"), words);
    }
    lab.write("job.toml", "model = \"holography\"\n[optics]\npixel = 2.2 um\n");
    lab.refuses("plan job.toml", &["job.toml", "line 3", "quotes"]);
    assert!(!lab.path("out").exists());
}

#[test]
fn bad_files_are_named() {
    let lab = Lab::simulated("--size 24 --frames 3");
    let frames = lab.read("sim/frames.npy");
    lab.write("sim/cut.npy", &frames[..frames.len() - 9]);
    lab.write("sim/text.tif", "not a picture");
    lab.write("sim/shifts.csv", "0,0\n1,oops\n2,0\n");
    lab.save("sim/small.npy", &[5, 6], &[1.0f32; 30]);
    lab.save("sim/dark.npy", &[3, 24, 24], &[0u8; 1728]);
    lab.save("sim/white.npy", &[3, 24, 24], &[255u8; 1728]);
    let mut mask = [1.0f32; 576];
    mask[50] = f32::NAN;
    lab.save("sim/nan.npy", &[24, 24], &mask);
    for (setting, words) in [
        ("data.frames=absent.npy", &["data.frames", "absent.npy", "no such file"][..]),
        ("data.frames=cut.npy", &["cut.npy", "cut short"]),
        ("data.frames=text.tif", &["text.tif", "TIFF"]),
        ("data.frames=dark.npy", &["dark.npy", "all dark"]),
        ("data.frames=white.npy", &["white.npy", "all saturated"]),
        ("data.weights=small.npy", &["data.weights", "6 × 5", "24 × 24"]),
        ("data.dark=small.npy", &["data.dark", "6 × 5"]),
        ("optics.path.2.mask=small.npy", &["small.npy", "6 × 5"]),
        ("optics.path.2.mask=nan.npy", &["nan.npy", "NaN", "row 2, column 2"]),
        ("optics.path.0.shift=shifts.csv", &["shifts.csv", "line 2", "oops"]),
    ] {
        lab.refuses(&format!("run sim/job.toml -o out --set {setting}"), words);
    }
    lab.refuses("run absent.toml -o out", &["absent.toml"]);
}

#[test]
fn a_missing_gpu_is_never_replaced_in_silence() {
    let lab = Lab::simulated("--size 24 --frames 2");
    let without_gpu = |line: &str| lab.command(line).env("WGPU_BACKEND", "noop").output().unwrap();
    assert_refusal(
        &without_gpu("run sim/job.toml -o out --device gpu"),
        "no adapter",
        &["--device gpu", "no GPU adapter"],
    );
    assert!(
        String::from_utf8_lossy(&without_gpu("run sim/job.toml -o out --device auto").stderr)
            .contains("Running on cpu")
    );
    lab.refuses("plan sim/job.toml --device voodoo", &["voodoo", "reference"]);
}
