//! A mutation fuzzer for the parsers. It keeps each input that draws a new kind of message, and so works its way in.
//!
//! It tries 1,500 seeded inputs, or goes on for `PHASECUBE_FUZZ_SECONDS`.

use std::cell::Cell;
use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use rand::RngExt;

use crate::base::units;
use crate::base::{ErrorKind, Result};
use crate::engine::tests::random;
use crate::io::{Want, mat, npy, table, text};
use crate::{Array, Device, Job, Options};

#[rustfmt::skip]
const WORDS: &[&[u8]] = &[
    b"0", b"1", b"-1", b"9", b"99999", b"4294967296", b"9223372036854775807", b"1e308", b"1e-320", b"nan", b"inf", b"-",
    b",", b";", b".", b"\t", b"\n", b"\r", b"\"", b"[", b"]", b"[]", b"(", b" ", b"#", b"um", b"\xc2\xb5", b"\xff\xfe",
    b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x01\0\0\0", b"\x02", b"\x0e\0\0\0", b"\x0f\0\0\0",
];

thread_local!(static PANICKED: Cell<bool> = const { Cell::new(false) });

pub fn run(seeds: &[&[u8]], mut parse: impl FnMut(&[u8]) -> Result<()>) {
    // Also those panics count that a reader would turn into a message.
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        PANICKED.set(true);
        usual(panic);
    }));
    seeds.iter().for_each(|seed| parse(seed).unwrap());
    let seconds: u64 = std::env::var("PHASECUBE_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let mut corpus = seeds.iter().map(|seed| seed.to_vec()).collect::<Vec<_>>();
    let mut messages = HashSet::new();
    let mut random = random(seconds);
    let start = Instant::now();
    let mut count = 0;
    while count < 1500 || start.elapsed().as_secs() < seconds {
        let among = if random.random() { seeds.len() } else { corpus.len() };
        let mut input = corpus[random.random_range(0..among)].clone();
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..=input.len());
            let word = WORDS[random.random_range(0..WORDS.len())];
            let (length, end) = (random.random_range(0..16), |length: usize| (at + length).min(input.len()));
            let (range, with) = match random.random_range(0..12) {
                0 => (at..input.len(), Vec::new()),
                1 => (at..end(length), Vec::new()),
                2 => (at..at, input[at..end(4 * length)].to_vec()),
                3..6 => (at..at, word.to_vec()),
                6..9 => (at..end(word.len()), word.to_vec()),
                _ => (at..end(1), vec![random.random()]),
            };
            input.splice(range, with);
        }
        let outcome = catch_unwind(AssertUnwindSafe(|| parse(&input)));
        assert!(!PANICKED.get(), "a panic on b\"{}\"", input.escape_ascii());
        if let Ok(Err(error)) = outcome {
            assert_eq!(error.kind(), ErrorKind::Input, "{error} on b\"{}\"", input.escape_ascii());
            let kind: Vec<usize> = error.to_string().split(' ').rev().take(8).map(|word| word.len().min(12)).collect();
            if corpus.len() < 2000 && messages.insert(kind) {
                corpus.push(input);
            }
        }
        count += 1;
    }
    eprintln!("{count} inputs, {} kept", corpus.len());
}

#[test]
fn fuzz_tables_and_units() {
    let seeds: [&[u8]; 4] = [
        b"x,y\n1,2\n-3.5,4e1\n",
        b"Stage\r\nx (um);y (um)\r\n1,5;2,5\r\n\r\n",
        b"1\t2\n3 \t4\n",
        b"\"1 um\",\"2 um\"\n",
    ];
    run(&seeds, |bytes| {
        let text = text::decode(bytes);
        for cell in text.split([';', '"', '\n']) {
            assert!(units::length(cell).is_ok_and(f64::is_finite) || units::length(cell).is_err());
            drop(units::bytes(cell));
        }
        drop(table::parse(&text, None));
        table::parse(&text, Some(2))?.into_array().map(drop)
    });
}

#[test]
fn fuzz_arrays() {
    let folder = tempfile::tempdir().unwrap();
    let array = Array::of(&[2, 2, 3], vec![num_complex::Complex32::I; 12]);
    let mut matlab = Vec::new();
    mat::write(&mut matlab, &[("a", array.clone().into())]).unwrap();
    run(&[&npy::bytes(&array), &matlab, include_bytes!("../tests/stored/struct.mat")], |bytes| {
        let path = folder.path().join(if bytes.starts_with(b"\x93") { "a.npy" } else { "a.mat" });
        std::fs::write(&path, bytes).unwrap();
        crate::io::open(&path, None, Want::Image)?.whole().map(drop)
    });
}

#[test]
fn fuzz_jobs() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/1");
    let options = Options { device: Device::Cpu, threads: Some(1), memory: Some(20_000_000) };
    let seeds = crate::models::CATALOGUE
        .each_ref()
        .map(|entry| std::fs::read(folder.join(entry.name).join("result/job.toml")).unwrap());
    run(&seeds.each_ref().map(Vec::as_slice), |bytes| {
        let job = Job::from_toml(&text::decode(bytes))?;
        let model = job.table.get("model").and_then(|model| model.as_str()).unwrap_or_default();
        let job = Job { folder: folder.join(model).join("result"), ..job.clone() };
        crate::run::Ready::fitted(&job, &options, |cpu| options.open(cpu)).map(drop)
    });
}

proptest::proptest! {
    #![proptest_config(proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_length_reads_back_in_any_unit_and_spelling(value in 1e-3..1e4f64, unit in 0..5usize, comma: bool, gap in " {0,2}") {
        let (name, metres) = [("nm", 1e-9), ("um", 1e-6), ("µm", 1e-6), ("mm", 1e-3), ("m", 1.0)][unit];
        let number = format!("{value:.5}");
        let length = units::length(&format!("{}{gap}{name}", number.replace('.', if comma { "," } else { "." }))).unwrap();
        assert!((length / metres / number.parse::<f64>().unwrap() - 1.0).abs() < 1e-12);
        assert!((units::length(&units::show_length(length)).unwrap() / length - 1.0).abs() < 1e-6);
    }

    #[test]
    fn a_table_reads_back_in_any_dialect(
        rows in proptest::collection::vec(proptest::array::uniform2(-1e3..1e3f64), 1..9),
        dialect in 0..5usize,
        title in "(Stage log\n)?",
        header: bool,
        end in "\r?\n{1,2}",
    ) {
        let (separator, point) = [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")][dialect];
        let lines = rows.iter().map(|row| row.map(|value| value.to_string().replace('.', point)).join(separator));
        let lines: Vec<_> = header.then(|| format!("x{separator}y")).into_iter().chain(lines).collect();
        let read = table::parse(&format!("{title}{}{end}", lines.join(&end)), Some(2)).unwrap().into_array().unwrap();
        assert_eq!(read.values().map(|value| value.re).collect::<Vec<_>>(), rows.concat());
    }

    #[test]
    fn a_job_keeps_whatever_is_set(key in "[a-z]{1,6}\\.[a-z_]{1,8}", text in "\\PC{0,20}") {
        let mut job = Job::from_toml("").unwrap();
        job.set_value(&key, text.into()).unwrap();
        assert_eq!(Job::from_toml(&job.to_toml()).unwrap().table, job.table);
    }
}
