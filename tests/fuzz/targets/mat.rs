#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| phasecube_fuzz::inspect("a.mat", bytes));
