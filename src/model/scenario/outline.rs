//! How deep a TOML text nests and how much memory its parser would take, told without parsing it.

/// The parser's own limit.
pub(super) const MAX_DEPTH: usize = 80;

/// A table or a list begins with room for a few members.
const TABLE_BYTES: usize = 1000;
const KEY_BYTES: usize = 400;
const MEMBER_BYTES: usize = 300;
const TOKEN_BYTES: usize = 72;

/// In bytes. The error is the place of a bracket that lies too deep.
pub(super) fn memory_to_parse(text: &str) -> Result<usize, usize> {
    let text = text.as_bytes();
    let (mut place, mut bytes, mut depth, mut dots) = (0, 0usize, 0usize, 0);
    while let Some(&mark) = text.get(place) {
        let cost = match mark {
            b'[' | b'{' if depth == MAX_DEPTH => return Err(place),
            b'[' | b'{' => {
                depth += 1;
                let is_of_header = depth == 2 && text[place - 1] == b'[';
                if is_of_header { 0 } else { TABLE_BYTES }
            }
            b']' | b'}' => {
                depth = depth.saturating_sub(1);
                std::mem::take(&mut dots) * if mark == b']' { TABLE_BYTES } else { 0 }
            }
            // Only the dots of a key make tables, and what follows tells those from a number's.
            b'.' => {
                dots += 1;
                0
            }
            b'=' => KEY_BYTES + std::mem::take(&mut dots).saturating_mul(TABLE_BYTES),
            b',' | b'\n' => {
                dots = 0;
                if mark == b',' { MEMBER_BYTES } else { 0 }
            }
            _ => 0,
        };
        bytes = bytes.saturating_add(TOKEN_BYTES + cost);
        place += token_length(&text[place..]);
    }
    Ok(bytes)
}

fn token_length(text: &[u8]) -> usize {
    let until = |is_end: fn(&u8) -> bool| text.iter().position(is_end).unwrap_or(text.len()).max(1);
    match text[0] {
        b'"' | b'\'' => quoted_length(text),
        b'#' => until(|&byte| byte == b'\n'),
        b' ' | b'\t' => until(|byte| !b" \t".contains(byte)),
        _ => until(|byte| b"[]{}.=,\"'# \t\r\n".contains(byte)),
    }
}

fn quoted_length(text: &[u8]) -> usize {
    let quote = text[0];
    let is_multiline = text.starts_with(&[quote; 3]);
    let mut place = if is_multiline { 3 } else { 1 };
    while let Some(&byte) = text.get(place) {
        if is_multiline && text[place..].starts_with(&[quote; 3]) {
            // The text itself may end in two quotes.
            return place + text[place..].iter().take(5).take_while(|&&next| next == quote).count();
        }
        if !is_multiline && (byte == quote || byte == b'\n') {
            return place + 1;
        }
        let escapes =
            byte == b'\\' && quote == b'"' && matches!(text.get(place + 1), Some(b'\\' | b'"'));
        place += 1 + usize::from(escapes);
    }
    text.len()
}
