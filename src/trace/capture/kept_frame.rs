//! A frame with its own copy of the bytes, which can wait or be sorted.

use super::Frame;
use crate::trace::sort::{Decoder, Sortable};

pub(in crate::trace) struct KeptFrame {
    /// Without its data.
    head: Frame<'static>,
    data: Vec<u8>,
}

impl KeptFrame {
    pub fn of(&Frame { time, link_type, interface, data, length }: &Frame<'_>) -> Self {
        Self { head: Frame { time, link_type, interface, data: &[], length }, data: data.into() }
    }

    pub fn frame(&self) -> Frame<'_> {
        Frame { data: &self.data, ..self.head }
    }
}

impl Sortable for KeptFrame {
    type Key = i64;
    type Context = ();

    fn key(&self) -> i64 {
        self.head.time.unwrap_or(0)
    }

    fn heap_bytes(&self) -> usize {
        self.data.len()
    }

    fn encode(&self, bytes: &mut Vec<u8>) {
        let Frame { link_type, interface, length, .. } = self.head;
        let place = u64::from(link_type) << 48 | u64::from(length);
        let words = [self.key() as u64, place, interface.map_or(u64::MAX, u64::from)];
        bytes.extend(words.into_iter().flat_map(u64::to_le_bytes));
        bytes.extend_from_slice(&self.data);
    }

    fn decode(bytes: &mut Decoder<'_>, _: &mut ()) -> Option<Self> {
        let [time, place, interface] = bytes.words()?;
        let (time, interface) = (Some(time as i64), interface.try_into().ok());
        let (link_type, length) = ((place >> 48) as u16, place as u32);
        Some(Self::of(&Frame {
            time,
            link_type,
            interface,
            data: std::mem::take(&mut bytes.0),
            length,
        }))
    }
}
