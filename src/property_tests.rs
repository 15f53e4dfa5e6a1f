//! Seeded properties of the text parsers.

use crate::Job;
use crate::base::units;
use crate::io::table::{Sheet, Table};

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
        let sheet = Sheet::parse(&format!("{title}{}{end}", lines.join(&end)), Some(2)).unwrap();
        assert_eq!(Table::of_sheet(&sheet, 2, None).unwrap().rows, rows);

    }

    #[test]
    fn a_job_keeps_whatever_is_set(key in "[a-z]{1,6}\\.[a-z_]{1,8}", text in "\\PC{0,20}") {
        let mut job = Job::from_toml("").unwrap();
        job.set_value(&key, text.into()).unwrap();
        assert_eq!(Job::from_toml(&job.to_toml()).unwrap().table, job.table);
    }
}
