//! JSON bodies, searched for a key.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| ringward_fuzz::fuzz_json(input));
