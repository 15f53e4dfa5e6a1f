//! What holds for every model of the catalogue.

use super::{CATALOGUE, Entry};
use crate::job::Job;

/// Each key that a template mentions, commented out or not, is one of its model's.
#[test]
fn templates_name_real_keys() {
    for entry in &CATALOGUE {
        let uncommented = entry.template.lines().map(|line| match line.trim().strip_prefix("# ") {
            Some(rest) if rest.starts_with(['[', '{']) || rest.split(' ').nth(1) == Some("=") => rest,
            _ => line,
        });
        for text in [entry.template.to_string(), uncommented.collect::<Vec<_>>().join("\n")] {
            entry.check_keys(&Job::from_toml(&text).unwrap().table).unwrap();
        }
    }
}

/// In its own section of the job's reference; or, with its section, on its model's page.
#[test]
fn every_key_is_in_the_manual() {
    let page = |name: &str| std::fs::read_to_string(format!("{}/docs/{name}.md", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let reference = page("job");
    for entry in &CATALOGUE {
        for key in entry.keys().iter().filter(|key| key.contains('.')) {
            let (section, _) = key.split_once('.').unwrap();
            let (_, leaf) = key.rsplit_once('.').unwrap();
            let (_, rest) = reference.split_once(&format!("## `[{section}]`")).unwrap();
            let in_reference = rest.split("\n## ").next().unwrap().contains(&format!("`{leaf}`"));
            assert!(
                in_reference || page(entry.name).contains(&format!("`{key}`")),
                "docs/{}.md lacks {key}",
                entry.name
            );
        }
    }
}

#[test]
fn only_a_near_key_is_suggested() {
    let refusal = |model: &str, key: &str| {
        let job = Job::from_toml("").unwrap().set(key, "1").unwrap().clone();
        Entry::named(model).unwrap().check_keys(&job.table).unwrap_err().to_string()
    };
    for (typed, meant) in [
        ("optics.wavelenght", "optics.wavelength"),
        ("optics.Pixel", "optics.pixel"),
        ("optics.pixel_size", "optics.pixel"),
        ("optics.index", "optics.medium_index"),
        ("data.frame", "data.frames"),
        ("solver.iteration", "solver.iterations"),
        ("solver.tv", "prior.tv"),
        ("solver.prior.tv_tim", "prior.tv_time"),
        ("priors.tv", "prior"),
    ] {
        assert!(
            refusal("holography", typed).ends_with(&format!("did you mean {meant}?")),
            "{}",
            refusal("holography", typed)
        );
    }
    for typed in ["optics.camera_distance", "optics.laser", "solver.lambda", "sample.thickness", "bench.x"] {
        let message = refusal("holography", typed);
        assert!(!message.contains("did you mean") && message.contains(" takes "), "{message}");
    }
    assert!(refusal("inline", "prior.tv").contains("sparsity"));
    assert!(refusal("farfield", "optics.pixel").contains("does not use"));
}
