//! A wrong picture does not pass for a right one, nor a right one for a wrong one.

use phasecube::{Job, Verdict};

use crate::scenes::*;
use crate::support::*;

#[test]
fn every_model_ends_its_run_with_a_verdict() {
    for (flags, mistake) in [
        ("--size 48 --frames 5", "optics.path.2.values=phase"),
        ("inline --size 128", "optics.magnification=80"),
        ("farfield --size 32", "prior.max_amplitude=0.05"),
        ("tomography --size 24 --frames 7", "prior.bounds=[-1,0]"),
        ("offaxis --size 128", "optics.carrier=[0.2,0.2]"),
    ] {
        let lab = Lab::simulated(flags);
        for (settings, is_right) in [("-o right".to_string(), true), (format!("-o wrong --set {mistake}"), false)] {
            let output = lab.run(&format!("run sim/job.toml {settings}"));
            let said = String::from_utf8_lossy(&output.stderr);
            let folder = if is_right { "right" } else { "wrong" };
            let fit = &lab.json(&format!("{folder}/run.json"))["fit"];
            let verdict = fit["verdict"].as_str().unwrap();
            assert!(output.status.success() && (verdict == "good") == is_right, "{flags} {settings}: {said}");
            assert!(fit["noise"].as_f64() <= fit["residual"].as_f64());
            let last = said.lines().last().unwrap();
            assert!(
                last.starts_with(&format!("verdict: {verdict} ("))
                    && last.contains("% of the frames' contrast is unexplained)")
                    && last.ends_with(fit["causes"][0].as_str().unwrap_or(")"))
            );
            assert!(lab.text(&format!("{folder}/report.html")).contains(&format!("Verdict: {verdict} (")));
        }
    }
}

#[test]
fn a_wrong_picture_that_fits_its_data_is_blamed_on_its_cause() {
    let moved = Flaws { moved: [0.8, -0.6], ..Flaws::default() }.behind_a_diffuser(5).job;
    let heights = Flaws::default().in_line(cells(6, 8.0, 0.0), &[0.6, 0.9, 1.2]).job;
    let single = Flaws { further: 0.5e-3, ..Flaws::default() }.in_line(cells(3, 3.0, 0.0), &[1.0]).job;
    for (job, cause) in [
        (with(&moved, &[("solver.refine", "none")]), "the mask has moved"),
        (with(&heights, &[("optics.path.0.propagate", "['1 mm', '1.3 mm', '1.6 mm']")]), "out of focus"),
        (single, "out of focus"),
        (Flaws::default().in_line(cells(90, 4.0, 0.0), &[1.0]).job, "several heights"),
    ] {
        let result = solve(&job);
        assert!(
            result.fit().verdict > Verdict::Good && result.fit().causes[0].contains(cause),
            "{cause}: {:?}",
            result.fit()
        );
        assert!(result.warnings().contains(&result.fit().causes[0]));
    }
}

#[test]
fn small_right_jobs_with_no_diffuser_raise_no_alarm() {
    for flags in ["--frames 1", "--frames 4 --speed 0", "--phantom swimmers"] {
        let lab = Lab::simulated(&format!("--size 64 --diffuser none {flags}"));
        let result = solve(&Job::from_file(lab.path("sim/job.toml")).unwrap());
        assert!(
            result.fit().verdict == Verdict::Good && !result.warnings().concat().contains("distance"),
            "{flags}: {:?}",
            result.warnings()
        );
    }
}

#[test]
fn faint_beads_under_a_little_dirt_are_not_poor() {
    let dirt = field(|x, y| (1.0 + 0.04 * (0.3 * x + 2.0 * (0.11 * y).sin()).sin() * (0.23 * y).cos()).into());
    let result = solve(&Flaws::default().in_line(product(&cells_with(5, 3.0, [0.3, 1.0], 0.0), &dirt), &[1.0]).job);
    assert_eq!(result.fit().verdict, Verdict::Good, "{}", result.fit());
}
