//! Reads the sets of NetFlow v9 and IPFIX by the templates and options that came before them.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::fields::Field;
use super::framing::{FIRST_DATA_SET, Header, header, set};
use super::gaps::{Contents, Numbered};
use super::packet_sample::{Output, PacketSample};
use super::rates::{Rates, Subject};
use super::record::Uptime;
use super::template::{Template, Version};
use super::values::times::Context;
use crate::base::error::{Error, Result};
use crate::trace::skip::Skip;
use crate::trace::time::{MILLISECOND, SECOND};

/// Over all exporters: each template, domain and rate counts 8, and each field read counts 1.
const MAX_STATE: usize = 1 << 20;
const STATE_PER_ENTRY: usize = 8;
/// Of sets that await their template. Past it, the oldest are given up.
const MAX_HELD_BYTES: usize = if cfg!(test) { 4096 } else { 32 << 20 };
const BYTES_PER_HELD_SET: usize = 128;
/// No record waits longer for its export. If one seems to, the exporter has restarted.
const MAX_EXPORT_DELAY: u64 = 7200 * SECOND as u64;
/// Two domains whose boot times seem this close have one clock.
const MAX_SHARED_BOOT_ERROR: u64 = 60 * SECOND as u64;

/// An exporter, a version and an observation domain: the scope of a template's id.
type Scope = (u16, Version, u32);

/// IPFIX over UDP has a set of templates for each pair of ports. `None` for v9, and in a file.
type Ports = Option<[u16; 2]>;

type TemplateId = (Ports, u16);
type ScopedId = (Scope, TemplateId);

type HeldSet = (Header, Vec<u8>);

/// What the exporters have said so far.
#[derive(Default)]
pub(super) struct Decoder {
    domains: HashMap<Scope, Domain>,
    pub rates: Rates,
    state: usize,
    /// Sets that await their template, and the order in which they came.
    held: HashMap<ScopedId, VecDeque<HeldSet>>,
    held_order: VecDeque<ScopedId>,
    held_bytes: usize,
    /// By exporter: the bytes of the sets that were given up, and the boot time that was guessed last.
    given_up_bytes: HashMap<u16, u64>,
    guessed_boots: HashMap<u16, i64>,
}

#[derive(Default)]
struct Domain {
    templates: HashMap<TemplateId, Template>,
    boot_time: Option<i64>,
    guessed_boot: Option<i64>,
    selects_flows: bool,
}

impl Decoder {
    /// `None` if the message is malformed. The records before the fault are kept.
    pub fn decode(
        &mut self,
        exporter: u16,
        ports: Option<[u16; 2]>,
        message: &[u8],
        out: &mut Output<'_>,
    ) -> Result<Option<Numbered>> {
        let numbered = self.decode_sets(exporter, ports, message, out);
        let entries = self.domains.len() + self.rates.declared().len();
        if self.state + STATE_PER_ENTRY * entries > MAX_STATE {
            let fault = "the exporters define more templates than the limit of about 30,000";
            return Err(Error::new(fault).remedy("split the file by exporter"));
        }
        Ok(numbered)
    }

    pub fn held_sets(&self) -> u64 {
        self.held.values().map(|sets| sets.len() as u64).sum()
    }

    /// By exporter, of the sets whose template never came.
    pub fn unread_bytes(&self) -> HashMap<u16, u64> {
        let mut bytes = self.given_up_bytes.clone();
        for (((exporter, ..), _), sets) in &self.held {
            *bytes.entry(*exporter).or_default() +=
                sets.iter().map(|(_, body)| body.len() as u64).sum::<u64>();
        }
        bytes
    }

    fn decode_sets(
        &mut self,
        exporter: u16,
        ports: Option<[u16; 2]>,
        message: &[u8],
        out: &mut Output<'_>,
    ) -> Option<Numbered> {
        let (mut rest, header) = header(message).ok()?;
        let scope = (exporter, header.version, header.domain);
        let ports = ports.filter(|_| header.version == Version::Ipfix);
        let (mut contents, mut is_all_read) = (Contents::default(), true);
        // Some exporters fill the datagram with zeros.
        while rest.iter().any(|&byte| byte != 0) {
            let (id, body);
            (rest, (id, body)) = set(rest).ok()?;
            match (header.version, id) {
                (Version::Netflow9, 0 | 1) | (Version::Ipfix, 2 | 3) => {
                    contents.templates += self.define(scope, ports, body, id % 2 == 1, out)?
                }
                (_, FIRST_DATA_SET..) if self.has_template(scope, (ports, id)) => {
                    let read = self.read(scope, (ports, id), body, &header, out)?;
                    contents.flows += read.flows;
                    contents.options += read.options;
                }
                (_, FIRST_DATA_SET..) => {
                    self.hold((scope, (ports, id)), header, body, out);
                    is_all_read = false;
                }
                // A reserved kind, whose length still says where the next set is.
                _ => out.stats.skip(Skip::MalformedExport),
            }
        }
        let version = if header.version == Version::Netflow9 { 9 } else { 10 };
        let contents = is_all_read.then_some(contents);
        Some(Numbered { version, domain: header.domain, number: header.number, contents })
    }

    fn has_template(&self, scope: Scope, id: TemplateId) -> bool {
        self.domains.get(&scope).is_some_and(|domain| domain.templates.contains_key(&id))
    }

    /// Gives the number of templates.
    fn define(
        &mut self,
        scope: Scope,
        ports: Ports,
        mut body: &[u8],
        is_options: bool,
        out: &mut Output<'_>,
    ) -> Option<u32> {
        let mut count = 0;
        let cost = |template: &Template| STATE_PER_ENTRY + template.steps();
        while body.len() >= 4 && body[..2] != [0, 0] {
            let (number, template);
            (body, (number, template)) = Template::parse(body, scope.1, is_options).ok()?;
            let (id, domain) = ((ports, number), self.domains.entry(scope).or_default());
            (domain.selects_flows, count) =
                (domain.selects_flows || template.selects_flows, count + 1);
            let templates = &mut domain.templates;
            let replaced = match (number, template.min_bytes) {
                // Over UDP, a withdrawal could overtake its data (RFC 7011, section 8.4).
                (2 | 3 | FIRST_DATA_SET.., 0) if ports.is_some() => 0,
                (FIRST_DATA_SET.., 0) => templates.remove(&id).as_ref().map_or(0, cost),
                (FIRST_DATA_SET.., _) => {
                    self.state += cost(&template);
                    templates.insert(id, template).as_ref().map_or(0, cost)
                }
                // The id of the set itself withdraws all templates of its kind.
                (2 | 3, 0) => templates
                    .extract_if(|id, kept| id.0 == ports && kept.is_options == is_options)
                    .map(|(_, gone)| cost(&gone))
                    .sum(),
                _ => return None,
            };
            self.state -= replaced;
            if self.has_template(scope, id) {
                self.release(scope, id, out);
            }
        }
        Some(count)
    }

    fn hold(&mut self, key: ScopedId, header: Header, body: &[u8], out: &mut Output<'_>) {
        self.held.entry(key).or_default().push_back((header, body.into()));
        self.held_order.push_back(key);
        self.held_bytes += body.len();
        while self.held_bytes + BYTES_PER_HELD_SET * self.held_order.len() > MAX_HELD_BYTES
            && let Some(key) = self.held_order.pop_front()
        {
            if let Some((_, body)) = self.held.get_mut(&key).and_then(VecDeque::pop_front) {
                self.held_bytes -= body.len();
                *self.given_up_bytes.entry(key.0.0).or_default() += body.len() as u64;
                out.stats.skip(Skip::SetWithoutTemplate);
            }
            if self.held.get(&key).is_some_and(VecDeque::is_empty) {
                self.held.remove(&key);
            }
        }
    }

    fn release(&mut self, scope: Scope, id: TemplateId, out: &mut Output<'_>) {
        for (header, body) in self.held.remove(&(scope, id)).unwrap_or_default() {
            self.held_bytes -= body.len();
            if self.read(scope, id, &body, &header, out).is_none() {
                out.stats.skip(Skip::MalformedExport);
            }
        }
    }

    fn read(
        &mut self,
        scope: Scope,
        id: TemplateId,
        mut body: &[u8],
        header: &Header,
        out: &mut Output<'_>,
    ) -> Option<Contents> {
        let context = self.context((scope, id), body, header)?;
        let (exporter, domain) = (scope.0, self.domains.get_mut(&scope)?);
        let template = domain.templates.get(&id)?;
        let (mut values, mut contents) = (template.values(), Contents::default());
        // What is too short for a record is padding.
        while body.len() >= template.min_bytes {
            let head;
            (body, head) = template.read(body, &mut values)?;
            if template.is_options {
                contents.options += 1;
                domain.boot_time = values.boot_time().or(domain.boot_time);
                if let Some(rate) = values.sampling_rate() {
                    let stated = |field| values.get(field).filter(|&number| number != 0);
                    let interface = stated(Field::Input).or(stated(Field::Output));
                    let named = [
                        values.get(Field::Sampler).map(|_| Subject::Sampler(values.sampler())),
                        stated(Field::TemplateId).map(|id| Subject::Template(id as u16)),
                        interface.map(|number| Subject::Interface(number as u32)),
                    ];
                    self.rates.declare(exporter, header.domain, named, rate);
                }
                continue;
            }
            contents.flows += 1;
            let mut reported = values.report(&context);
            let meter = &mut reported.meter;
            (meter.observer.exporter, meter.observer.domain) = (exporter, header.domain);
            (meter.template, meter.counters.selects_flows) = (id.1, domain.selects_flows);
            if meter.sampling_rate == 0 {
                meter.sampling_rate = self.rates.current(meter).unwrap_or(0);
            }
            match head {
                None => out.records.push(reported),
                Some((link_type, data)) => {
                    let frame_bytes = values.number(Field::FrameBytes) as u32;
                    PacketSample { link_type, data, frame_bytes }.report(reported, out);
                }
            }
        }
        Some(contents)
    }

    /// An exporter may give uptimes and never its boot time. Then the newest record of the first set
    /// is taken to have just ended, and that guess is kept, so that all starts stay right among themselves.
    fn context(&mut self, key: ScopedId, mut body: &[u8], header: &Header) -> Option<Context> {
        let (scope, id) = key;
        let (domain, export_unix_ns) = (self.domains.get_mut(&scope)?, header.export_unix_ns);
        let since = |boot| Uptime::since(boot, export_unix_ns);
        let uptime = (header.uptime_milliseconds)
            .map(|milliseconds| Uptime { unix_ns: export_unix_ns, milliseconds })
            .or(domain.boot_time.map(since));
        let stated = Context { export_unix_ns, uptime, is_boot_guessed: false };
        let template = domain.templates.get(&id)?;
        if uptime.is_some() {
            return Some(stated);
        }
        let (mut values, mut newest) = (template.values(), 0);
        while values.needs_boot_time()
            && body.len() >= template.min_bytes
            && let Some((rest, _)) = template.read(body, &mut values)
        {
            let latest = values.number(Field::EndUptime).max(values.number(Field::StartUptime));
            (body, newest) = (rest, newest.max(latest as u32));
        }
        if newest == 0 {
            return Some(stated);
        }
        let delay = |boot: i64| since(boot).date(newest).abs_diff(export_unix_ns);
        let of_exporter = self.guessed_boots.get(&scope.0).copied();
        let boot = (domain.guessed_boot.filter(|&boot| delay(boot) <= MAX_EXPORT_DELAY))
            .or(of_exporter.filter(|&boot| delay(boot) <= MAX_SHARED_BOOT_ERROR))
            .unwrap_or(export_unix_ns - i64::from(newest) * MILLISECOND);
        domain.guessed_boot = Some(boot);
        self.guessed_boots.insert(scope.0, boot);
        Some(Context { uptime: Some(since(boot)), is_boot_guessed: true, ..stated })
    }
}
