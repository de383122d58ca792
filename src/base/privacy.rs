//! Finds addresses in names and in text, so that what is made to be sent on holds none.

use std::net::{IpAddr, SocketAddr};

use foldhash::HashMap;

/// Whether a name spells out a part of an address, as `198_51_100_0_24` or `net-2001-db8` do.
pub(crate) fn holds_prefix(name: &str) -> bool {
    let parts = Vec::from_iter(name.split(['.', '_', '-', ':', '/']));
    let is_octet = |part: &str| part.trim_start_matches(char::is_alphabetic).parse::<u8>().is_ok();
    let is_hex = |part: &str| part.len() <= 4 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let opens_ipv6 = |part: &str| {
        part.len() == 4 && is_hex(part) && (part.starts_with('2') || part.starts_with("fd"))
    };
    parts.windows(2).any(|two| {
        (is_octet(two[0]) && two[1].parse::<u8>().is_ok()) || (opens_ipv6(two[0]) && is_hex(two[1]))
    })
}

/// An IP or MAC address, or a prefix as `shrink init` names a group after it.
fn is_address(word: &str) -> bool {
    let is_mac = word
        .split(':')
        .map(|byte| byte.len() == 2 && u8::from_str_radix(byte, 16).is_ok())
        .eq([true; 6]);
    let is_ip = |text: &str| text.len() > 4 && text.parse::<IpAddr>().is_ok();
    let names_prefix = word.rsplit_once('_').is_some_and(|(address, length)| {
        length.parse::<u8>().is_ok()
            && [".", ":"].iter().any(|mark| is_ip(&address.replace('_', mark)))
    });
    is_mac || is_ip(word) || word.parse::<SocketAddr>().is_ok() || names_prefix
}

/// Each becomes `address-N`, with one number for each, so that they can still be told apart.
pub(crate) fn without_addresses(text: &str) -> String {
    // An underscore may stand for a dot, or join an address to a name.
    let mut seen = HashMap::default();
    replaced(&replaced(text, &['.', ':', '_'], &mut seen), &['.', ':'], &mut seen)
}

/// Words are made of letters, digits and these `marks`.
fn replaced(text: &str, marks: &[char], seen: &mut HashMap<String, usize>) -> String {
    let ends_word = |letter: char| !letter.is_ascii_alphanumeric() && !marks.contains(&letter);
    let mut kept = String::new();
    for piece in text.split_inclusive(ends_word) {
        let word = piece.trim_end_matches(ends_word);
        // A name may come before it. A sentence may end after it, or a metric or a file's ending follow.
        let begins = [0, word.len() - word.trim_start_matches(char::is_alphabetic).len()];
        let ends =
            [word.len(), word.trim_end_matches(['.', ':']).len(), word.rfind('.').unwrap_or(0)];
        let mut spans = begins.into_iter().flat_map(|begin| ends.map(|end| begin..end));
        match spans.find(|span| word.get(span.clone()).is_some_and(is_address)) {
            Some(span) => {
                let next = seen.len() + 1;
                let number = seen.entry(word[span.clone()].into()).or_insert(next);
                kept += &format!("{}address-{number}{}", &piece[..span.start], &piece[span.end..]);
            }
            None => kept += piece,
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_go_and_numbers_and_times_stay() {
        let text =
            "10.0.0.1, 02:00:00:00:00:01 and 2001:db8::/32 or 198_51_100_0_24.fct_p99; 10.0.0.1.";
        assert_eq!(
            without_addresses(text),
            "address-1, address-2 and address-3/32 or address-4.fct_p99; address-1."
        );
        assert_eq!(
            without_addresses("r_10.7.9.9.csv of host203.0.113.9"),
            "r_address-2.csv of hostaddress-1"
        );
        let plain = "at 14:13:20, 1.5 Mbps in r1_2 of version 0.1.0 <path d=\"M1.5,2.5\">";
        assert_eq!(without_addresses(plain), plain);
    }

    #[test]
    fn a_name_may_hold_a_prefix_in_many_spellings() {
        assert!(
            ["198_51_100_0_24", "net10.1", "to-192-0-2", "2001_db8___48"]
                .into_iter()
                .all(holds_prefix)
        );
        assert!(!["web", "tier_2", "r1-r2", "port-8080"].into_iter().any(holds_prefix));
    }
}
