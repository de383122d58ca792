//! How a connection was used: requests, responses, and the pauses between them. This is the a-b-t
//! model of Weigle and others ("Tmix: a tool for generating realistic TCP application workloads").

use std::fmt::{self, Display};

use crate::base::units::{Decimal, Delay};

/// The most payload in one direction: a petabyte, so that sums of bytes stay exact.
pub(crate) const MAX_BYTES: u64 = 1_000_000_000_000_000;

/// Either size may be 0, as when a server streams or a client only uploads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Exchange {
    /// Before it begins.
    pub pause: Delay,
    pub request: u64,
    /// The responder's pause once the request has arrived. `None` if it does not wait for all of that.
    pub service: Option<Delay>,
    pub response: u64,
}

impl Exchange {
    /// In one connection.
    pub const MAX: usize = 4096;

    pub fn plain([request, response]: [u64; 2]) -> Self {
        Self { pause: Delay(0.0), request, service: Some(Delay(0.0)), response }
    }

    fn pauses(&self) -> f64 {
        self.pause.0 + self.service.unwrap_or_default().0
    }

    /// From `PAUSE:REQUEST:SERVICE:RESPONSE`.
    fn parse(text: &str) -> Option<Self> {
        let delay = |text: &str| {
            text.parse().ok().filter(|seconds| (0.0..=1e9).contains(seconds)).map(Delay)
        };
        let bytes = |text: &str| text.parse().ok().filter(|&bytes| bytes <= MAX_BYTES);
        let mut parts = text.split(':');
        let exchange = Self {
            pause: delay(parts.next()?)?,
            request: bytes(parts.next()?)?,
            service: match parts.next()? {
                "*" => None,
                seconds => Some(delay(seconds)?),
            },
            response: bytes(parts.next()?)?,
        };
        parts.next().is_none().then_some(exchange)
    }
}

/// A connection's exchanges. Without any, it is one request and one response with no pause.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Exchanges(pub Box<[Exchange]>);

impl Exchanges {
    /// The error is the part that cannot be read.
    pub fn parse(text: &str) -> Result<Self, &str> {
        let parse =
            |(index, part)| Exchange::parse(part).filter(|_| index < Exchange::MAX).ok_or(part);
        text.split_whitespace().enumerate().map(parse).collect::<Result<_, _>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    /// Resizes requests and responses in proportion, so that they add up to `totals`.
    pub fn fit(&mut self, totals: [u64; 2]) {
        fn size(exchange: &mut Exchange, side: usize) -> &mut u64 {
            if side == 0 { &mut exchange.request } else { &mut exchange.response }
        }
        for (side, total) in totals.into_iter().enumerate() {
            let sum: u128 =
                self.0.iter_mut().map(|exchange| u128::from(*size(exchange, side))).sum();
            if sum == 0 {
                self.0.iter_mut().take(1).for_each(|first| *size(first, side) = total);
            } else if sum != total.into() {
                // Rounding the running total keeps the sum exact.
                let (mut before, mut given) = (0, 0);
                for size in self.0.iter_mut().map(|exchange| size(exchange, side)) {
                    before += u128::from(*size);
                    *size = (before * u128::from(total) / sum) as u64 - given;
                    given += *size;
                }
            }
        }
    }

    pub fn map_pauses(&mut self, change: impl Fn(f64) -> f64) {
        for Exchange { pause, request: _, service, response: _ } in &mut self.0 {
            [pause]
                .into_iter()
                .chain(service)
                .for_each(|Delay(seconds)| *seconds = change(*seconds));
        }
    }

    /// What is left after `elapsed` of `duration` seconds, if all that is not pause goes by bytes.
    pub fn rest(&self, elapsed: f64, duration: f64) -> Self {
        let bytes = |exchange: &Exchange| (exchange.request + exchange.response) as f64;
        let busy = (duration - self.pauses()).max(0.0);
        let seconds_per_byte = busy / self.0.iter().map(bytes).sum::<f64>().max(1.0);
        let mut to_skip = elapsed;
        let rest = self.0.iter().filter_map(|&exchange| {
            let skipped = to_skip - exchange.pause.0;
            let length = exchange.pauses() + bytes(&exchange) * seconds_per_byte;
            let left =
                if skipped > 0.0 { 1.0 - skipped / (length - exchange.pause.0) } else { 1.0 };
            to_skip = (to_skip - length).max(0.0);
            let part = |bytes: u64| (bytes as f64 * left).ceil() as u64;
            (left > 0.0).then(|| Exchange {
                pause: Delay((-skipped).max(0.0)),
                request: part(exchange.request),
                service: exchange.service.map(|service| Delay(service.0 * left)),
                response: part(exchange.response),
            })
        });
        Self(rest.collect())
    }

    pub fn pauses(&self) -> f64 {
        self.0.iter().map(Exchange::pauses).sum()
    }

    pub fn totals(&self) -> [u64; 2] {
        self.0.iter().fold([0, 0], |[there, back], exchange| {
            [there + exchange.request, back + exchange.response]
        })
    }
}

impl Display for Exchanges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, &Exchange { pause, request, service, response }) in self.0.iter().enumerate() {
            write!(f, "{}{}:{request}:", if index > 0 { " " } else { "" }, Decimal(pause.0))?;
            match service {
                Some(service) => write!(f, "{}:{response}", Decimal(service.0))?,
                None => write!(f, "*:{response}")?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_back_and_a_fault_is_pointed_at() {
        let text = "0:300:0.02:14000 2.5:0:0:9000 0:70000:*:80000";
        assert_eq!(Exchanges::parse(text).unwrap().to_string(), text);
        for fault in ["1:2:3", "1:2:3:4:5", "-1:2:3:4", "0:2.5:0:1", "nan:1:0:1"] {
            assert_eq!(Exchanges::parse(&format!("0:1:0:1 {fault}")), Err(fault));
        }
    }

    #[test]
    fn sizes_follow_the_totals() {
        let mut exchanges = Exchanges::parse("0:0:0:100 1:0:0:200").unwrap();
        exchanges.fit([7, 1000]);
        assert_eq!(exchanges.to_string(), "0:7:0:333 1:0:0:667");
    }

    #[test]
    fn a_cut_falls_within_a_pause_or_within_a_transfer() {
        // Each transfer takes 2 s.
        let exchanges = Exchanges::parse("0:0:0:1000 6:0:0:1000").unwrap();
        assert_eq!(exchanges.rest(1.0, 10.0).to_string(), "0:0:0:500 6:0:0:1000");
        assert_eq!(exchanges.rest(5.0, 10.0).to_string(), "3:0:0:1000");
    }
}
