//! A profile and, after a zero byte, the table that it describes.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut parts = bytes.splitn(2, |&byte| byte == 0);
    if let Some(Ok(profile)) = parts.next().map(std::str::from_utf8) {
        shrink::fuzz::read_profiled(profile, parts.next().unwrap_or_default());
    }
});
