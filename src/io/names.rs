//! What the names of a recording's files say: their order, and whether they are one series.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Words that mark a file as no frame of the sample.
const NO_SAMPLE: [&str; 8] = ["background", "bg", "bkg", "dark", "flat", "blank", "ref", "reference"];
/// Words before a number that counts something other than measurements.
const OTHER_AXES: [&str; 10] = ["c", "ch", "chan", "channel", "w", "cam", "camera", "pos", "position", "xy"];

#[derive(Clone)]
struct Number {
    /// The letters since the number before.
    after: String,
    value: f64,
    /// Without leading zeros, for numbers too long for a float.
    digits: String,
    /// Whether a hyphen stands before it that may be a sign, and whether that can be nothing else.
    has_hyphen: bool,
    is_negative: bool,
}

#[derive(Clone)]
pub struct Name {
    numbers: Vec<Number>,
    end: String,
}

pub fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().to_lowercase()
}

pub fn shown(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

impl Name {
    /// With `has_decimals`, `1.25`, `1,25` and `1p25` are one number each. A time such as `10.15.30` is three.
    fn new(text: &str, has_decimals: bool) -> Self {
        let letters: Vec<char> = text.to_lowercase().chars().collect();
        let runs: Vec<String> =
            letters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|run| run.iter().collect()).collect();
        let is_point =
            |index: usize| index > 0 && index + 1 < runs.len() && [".", ",", "p"].contains(&runs[index].as_str());
        let mut name = Self { numbers: Vec::new(), end: String::new() };
        let mut index = 0;
        while let Some(run) = runs.get(index) {
            if !run.starts_with(|c: char| c.is_ascii_digit()) {
                name.end = run.replace(|c: char| !c.is_alphabetic(), "");
                index += 1;
                continue;
            }
            let is_decimal =
                has_decimals && is_point(index + 1) && !is_point(index + 3) && !is_point(index.saturating_sub(1));
            let written = if is_decimal { format!("{run}.{}", runs[index + 2]) } else { run.clone() };
            let before = index
                .checked_sub(1)
                .and_then(|before| runs[before].strip_suffix(['-', '−']))
                .filter(|rest| index == 1 || !rest.is_empty());
            name.numbers.push(Number {
                after: std::mem::take(&mut name.end),
                value: written.parse().unwrap_or(0.0),
                digits: run.trim_start_matches('0').into(),
                has_hyphen: before.is_some(),
                is_negative: before.is_some_and(|rest| !rest.ends_with(|c: char| c.is_alphabetic() || c == '-')),
            });
            index += if is_decimal { 3 } else { 1 };
        }
        name
    }

    /// What the names of one series have in common.
    pub fn pattern(path: &Path) -> String {
        let name = Self::new(&stem(path), true);
        name.numbers.iter().map(|number| number.after.as_str()).chain([name.end.as_str()]).collect()
    }

    fn compare(&self, other: &Self) -> std::cmp::Ordering {
        fn text(name: &Name, index: usize) -> &str {
            name.numbers.get(index).map_or(&name.end, |number| &number.after)
        }
        for index in 0.. {
            let (a, b) = (self.numbers.get(index), other.numbers.get(index));
            let by_text = text(self, index).cmp(text(other, index));
            let Some((a, b)) = a.zip(b) else { return by_text.then(a.is_some().cmp(&b.is_some())) };
            let order = by_text.then(a.value.total_cmp(&b.value)).then_with(|| a.digits.cmp(&b.digits));
            if order.is_ne() {
                return order;
            }
        }
        std::cmp::Ordering::Equal
    }
}

/// In order. A hyphen after a letter is a sign only if another file has none there.
fn sorted_names(files: &[PathBuf], has_decimals: bool) -> Vec<(Name, PathBuf)> {
    let name = |file: &PathBuf| (Name::new(&file.with_extension("").to_string_lossy(), has_decimals), file.clone());
    let mut names: Vec<_> = files.iter().map(name).collect();
    let numbers = names.iter().flat_map(|(name, _)| name.numbers.iter().enumerate());
    let plain: BTreeSet<(usize, String)> =
        numbers.filter(|(_, number)| !number.has_hyphen).map(|(index, number)| (index, number.after.clone())).collect();
    for (index, number) in names.iter_mut().flat_map(|(name, _)| name.numbers.iter_mut().enumerate()) {
        if number.is_negative || number.has_hyphen && plain.contains(&(index, number.after.clone())) {
            number.value = 0.0 - number.value;
        }
    }
    names.sort_by(|a, b| a.0.compare(&b.0).then_with(|| a.1.cmp(&b.1)));
    names
}

/// Sorts anything by the numbers in its name, so that `A2` comes before `A10`.
pub fn sort_by_name<T>(items: &mut [T], name: impl Fn(&T) -> &str) {
    items
        .sort_by(|a, b| Name::new(name(a), true).compare(&Name::new(name(b), true)).then_with(|| name(a).cmp(name(b))));
}

/// Sorts files by the numbers in their names, and says what makes them doubtful as one series.
pub fn sort(files: &mut Vec<PathBuf>) -> Vec<String> {
    let mut names = sorted_names(files, true);
    // Where both 1.1 and 1.10 are, the point parts two counters.
    if names.array_windows().any(|[a, b]| a.0.compare(&b.0).is_eq()) {
        names = sorted_names(files, false);
    }
    *files = names.iter().map(|(_, file)| file.clone()).collect();
    [without_a_sample(files), second_axis(&names), gap(&names)].into_iter().flatten().collect()
}

fn without_a_sample(files: &[PathBuf]) -> Option<String> {
    let is_marked =
        |file: &&PathBuf| stem(file).split(|c: char| !c.is_alphabetic()).any(|word| NO_SAMPLE.contains(&word));
    let marked = files.iter().find(is_marked).filter(|_| !files.iter().all(|file| is_marked(&file)))?;
    Some(format!(
        "{} is read as a frame; if it is a background or a dark frame, move it away and give it its own key",
        shown(marked)
    ))
}

/// The numbers that differ from file to file, each with its letters and its values in the files' order.
fn counters(names: &[(Name, PathBuf)]) -> Vec<(&str, Vec<f64>)> {
    let Some((first, _)) = names.first() else { return Vec::new() };
    let values =
        |index: usize| names.iter().map(|(name, _)| Some(name.numbers.get(index)?.value)).collect::<Option<Vec<f64>>>();
    let all =
        first.numbers.iter().enumerate().filter_map(|(index, number)| Some((number.after.as_str(), values(index)?)));
    all.filter(|(_, values)| values.iter().any(|value| *value != values[0])).collect()
}

fn second_axis(names: &[(Name, PathBuf)]) -> Option<String> {
    let counters = counters(names);
    let distinct: Vec<usize> = counters
        .iter()
        .map(|(_, values)| values.iter().map(|value| value.to_bits()).collect::<BTreeSet<_>>().len())
        .collect();
    let is_grid = distinct.len() > 1
        && distinct.iter().try_fold(1usize, |product, count| product.checked_mul(*count)) == Some(names.len());
    let is_other = |((letters, _), &count): (&(&str, Vec<f64>), &usize)| {
        let ends_so = |word: &&str| letters == word || word.len() > 2 && letters.ends_with(word);
        letters.ends_with("channel") || count < names.len() && OTHER_AXES.iter().any(ends_so)
    };
    (is_grid || counters.iter().zip(&distinct).any(is_other)).then(|| {
let [first, last] = [0, names.len() - 1].map(|index| shown(&names[index].1));
format!("the names from {first} to {last} count several channels, positions or series, which are all read as frames; a pattern with * picks one")
})
}

fn gap(names: &[(Name, PathBuf)]) -> Option<String> {
    counters(names).into_iter().find_map(|(_, values)| {
let steps: Vec<f64> = values.array_windows().map(|[a, b]| b - a).collect();
let counts = steps.iter().all(|step| *step >= 1.0 && step.fract() == 0.0) && 2 * steps.iter().filter(|step| **step == 1.0).count() >= steps.len();
let first = steps.iter().position(|step| *step > 1.0).filter(|_| counts)?;
let missing = steps.iter().sum::<f64>() - steps.len() as f64;
Some(format!("the numbers have a gap after {}, and {missing} in all are missing; the frames are taken to follow one another", shown(&names[first].1)))
})
}

#[cfg(test)]
mod tests {
    use super::*;

    fn remarks(names: &str) -> String {
        let wanted: Vec<PathBuf> = names.split('|').map(|name| format!("run-2/{name}.tif").into()).collect();
        let mut files: Vec<PathBuf> = wanted.iter().rev().cloned().collect();
        let remarks = sort(&mut files);
        assert_eq!(files, wanted);
        remarks.concat()
    }

    #[test]
    fn names_sort_by_their_numbers() {
        for names in [
            "img_9|IMG_10|img_011",
            "img-1|img-2|img-3",
            "z_0.5mm|z_0.75mm|z_1mm|z_1.25mm|z_1.5mm",
            "z0p5|z0p75|z1",
            "z_-10|z_-2.5|z_0|z_5",
            "z-10|z-5|z0|z5",
            "-20|-10|0",
            "img|img (2)|img (3)",
            "2026-12-01 10.15.58|2026-12-01 10.15.59|2026-12-01 10.16.0",
            "s_1.1|s_1.2|s_1.3|s_1.4|s_1.5|s_1.6|s_1.7|s_1.8|s_1.9|s_1.10",
            "z_300|z_400|z_600",
            "t17000000000000000001|t17000000000000000002",
        ] {
            assert_eq!(remarks(names), "", "{names}");
        }
    }

    #[test]
    fn doubtful_series_draw_a_remark() {
        for (names, wanted) in [
            ("a1|a2|a4|a5", "gap after a2.tif"),
            ("t0_c0|t0_c1|t1_c0|t1_c1|t2_c0", "channels"),
            ("a_0_0|a_0_1|a_1_0|a_1_1", "channels"),
            ("img_1|img_2|img_bg", "img_bg.tif"),
        ] {
            assert!(remarks(names).contains(wanted), "{names}");
        }
    }
}
