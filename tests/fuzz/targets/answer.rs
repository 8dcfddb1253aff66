#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| share_proxy_fuzz::answer(input));
