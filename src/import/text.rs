//! The encodings that text comes in.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// UTF-16, told from its mark or from the zero bytes of ASCII text.
pub fn utf_16(start: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return (encoding != UTF_8).then_some(encoding);
    }
    let zeros = |first: usize| {
        let bytes = start.iter().take(200).skip(first).step_by(2);
        bytes.filter(|byte| **byte == 0).count()
    };
    let most = start.len().min(200) / 4;
    match (zeros(0) > most, zeros(1) > most) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

/// UTF-8 when it is valid, else Windows-1252.
pub fn decode_bytes(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(
        |_| WINDOWS_1252.decode_without_bom_handling(bytes).0,
        Into::into,
    )
}
