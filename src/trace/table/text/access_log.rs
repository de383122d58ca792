//! A web server's access log, in the common or the combined format: a flow for each request.

use std::io::{BufRead, BufReader, Read};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use chrono::DateTime;

use crate::base::error::{Error, Result, file_name};
use crate::base::random::{Purpose, Seed, scramble, unit_interval};
use crate::model::flow::Flow;
use crate::trace::collect::Collector;
use crate::trace::format::{Format, Reader, Sign};
use crate::trace::read_stats::ReadStats;
use crate::trace::skip::Skip;
use crate::trace::source::Source;
use crate::trace::time::{SECOND, Start};

pub(in crate::trace) static FORMAT: Format = Format {
    name: "access log",
    description: "a web server's access log",
    sign: Sign::Text {
        keyword: "access-log",
        fits: |text| text.lines().take(50).any(|line| parse(line).is_some()),
    },
    reader: Reader::Flows(|source, _, collector, stats| read(source, collector, stats)),
};

const MAX_LINE_LENGTH: u64 = 1 << 20;
/// A log has the size of neither side's headers, so these bytes stand for them.
const REQUEST_HEADERS: u64 = 350;
const RESPONSE_HEADERS: u64 = 250;

struct Request<'a> {
    client: &'a str,
    /// Since 1970, and whether that is rounded down to a second.
    nanoseconds: i64,
    is_rounded: bool,
    line: &'a str,
    body: u64,
}

fn read(source: Source, collector: &mut Collector, stats: &mut ReadStats) -> Result<()> {
    let (path, mut input, mut bytes) =
        (source.path().to_owned(), BufReader::new(source), Vec::new());
    for number in 1u64.. {
        bytes.clear();
        let length = input.by_ref().take(MAX_LINE_LENGTH).read_until(b'\n', &mut bytes);
        if length.map_err(|cause| Error::reading(&path, &cause))? == 0 {
            break;
        }
        let (line, place) =
            (String::from_utf8_lossy(&bytes), || format!("{}:{number}", file_name(&path)));
        if bytes.len() as u64 == MAX_LINE_LENGTH {
            return Err(Error::new("the line is over 1 MiB long")
                .at(place())
                .remedy("check that this is an access log"));
        }
        match parse(&line) {
            // A size at the very end may have lost digits.
            Some(request) if line.ends_with(['\n', '"']) || !input.get_ref().is_cut() => {
                let id = stats.requests;
                stats.requests += 1;
                // Requests of one second would otherwise all start together.
                let share = if request.is_rounded { unit_interval(scramble(id + 1)) } else { 0.0 };
                let within = (SECOND as f64 * share) as i64;
                let flow = Flow {
                    id,
                    reverse_bytes: request.body + RESPONSE_HEADERS,
                    src: Some(address(request.client)),
                    ..Flow::new(0.0, request.line.len() as u64 + REQUEST_HEADERS)
                };
                collector.push(Start::Unix(request.nanoseconds + within), flow)?;
            }
            _ if line.trim().is_empty() => {}
            _ if line.starts_with('#') => stats.skip(Skip::NotARow),
            _ => stats.skip(Skip::NotARequest),
        }
    }
    stats.end_of(input.get_ref(), 0)
}

/// `[VHOST] CLIENT IDENT USER [DATE] "REQUEST" STATUS SIZE`, and anything after that.
fn parse(line: &str) -> Option<Request<'_>> {
    let (names, rest) = line.split_once(" [")?;
    let (date, rest) = rest.split_once("] \"")?;
    let mut is_escaped = false;
    let (request, rest) = rest.split_once(|letter: char| {
        let is_end = letter == '"' && !is_escaped;
        is_escaped = letter == '\\' && !is_escaped;
        is_end
    })?;
    let mut fields = rest.split_whitespace();
    fields.next().filter(|status| *status == "-" || status.parse::<u16>().is_ok())?;
    let size = fields.next()?;
    let body =
        if size == "-" { 0 } else { size.parse().ok().filter(|&n| n < Flow::MAX_BYTES / 2)? };
    // A virtual host or a prefix of syslog's may come first, and a list through proxies begins with the client.
    let names: Vec<&str> = names.split_whitespace().collect();
    let last_address = names.iter().rposition(|name| name.parse::<IpAddr>().is_ok());
    let last = last_address.or(names.len().checked_sub(3))?;
    let proxies = names[..last].iter().rev().take_while(|name| name.ends_with(',')).count();
    let time = DateTime::parse_from_str(date, "%d/%b/%Y:%H:%M:%S%.f %z")
        .or_else(|_| DateTime::parse_from_rfc3339(date))
        .ok()?;
    Some(Request {
        client: names[last - proxies].trim_end_matches(','),
        nanoseconds: time.timestamp_nanos_opt().filter(|time| (0..i64::MAX / 2).contains(time))?,
        is_rounded: !date.contains('.'),
        line: request,
        body,
    })
}

/// A name gets an address of its own, from the private range of IPv6.
fn address(client: &str) -> IpAddr {
    let stated = client.parse().or_else(|_| client.parse::<SocketAddr>().map(|both| both.ip()));
    stated.unwrap_or_else(|_| {
        let hash = Seed(0).hash(Purpose::Hosts, client.as_bytes());
        Ipv6Addr::from_bits(0xfd << 120 | u128::from(hash)).into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_both_formats_and_their_usual_variants() {
        let lines = [
            r#"192.0.2.7 - ann lee [02/Jan/1970:01:00:05 +0100] "GET /a HTTP/1.1" 200 512"#,
            r#"www.example.org:443 192.0.2.7 - - [01/Jan/1970:19:00:05 -0500] "GET /\"b\" 1 2" 200 512 "-" "curl [x]""#,
            "192.0.2.7 - - [1970-01-02T00:00:05+00:00] \"-\" 400 512\r\n",
        ];
        for line in lines {
            let Request { client, nanoseconds, body, .. } = parse(line).unwrap();
            assert_eq!(
                (client, nanoseconds, body),
                ("192.0.2.7", 86_405_000_000_000, 512),
                "{line}"
            );
        }
        let unmodified =
            parse(r#"host.example - - [02/Jan/1970:00:00:05 +0000] "GET / HTTP/1.0" 304 -"#)
                .unwrap();
        assert_eq!((unmodified.client, unmodified.body), ("host.example", 0));
        assert!(parse("start,bytes").is_none());
    }
}
