//! Flows' results on their way from one stage to the next. This is quicker to write and to read than
//! Parquet, and only the same version of the program reads it.

use std::fs::File;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::flow_row::GroupNames;
use crate::base::error::{Error, Result};
use crate::model::outcome::FlowResult;
use crate::protocol::transport::Algorithm;

/// Each block has its length before it. An empty one ends the file.
const BLOCK_BYTES: usize = 64 << 10;

/// A [`FlowResult`], with its names borrowed.
#[derive(Serialize, Deserialize)]
struct Row<'a> {
    group: &'a str,
    algorithm: Option<&'a str>,
    counts: [Option<u64>; 5],
    measures: [Option<f64>; 4],
    response_times: SmallVec<[f64; 1]>,
    exchange_starts: Vec<f64>,
    rest: (f64, u8, u64, f64, u32),
}

pub(super) struct SpoolWriter {
    path: PathBuf,
    file: File,
    block: Vec<u8>,
}

impl SpoolWriter {
    pub fn create(path: &Path) -> Result<Self> {
        let file = File::create(path).map_err(|cause| Error::writing(path, cause))?;
        Ok(Self { path: path.into(), file, block: Vec::new() })
    }

    pub fn push(&mut self, flow: FlowResult) -> Result<()> {
        let row = Row {
            group: &flow.group,
            algorithm: flow.algorithm,
            counts: [flow.id, flow.bytes, flow.reverse_bytes, flow.retransmissions, flow.timeouts],
            measures: [flow.fct, flow.ideal_fct, flow.loss_rate, flow.delay_mean],
            response_times: flow.response_times,
            exchange_starts: flow.exchange_starts,
            rest: (flow.start, flow.protocol, flow.delivered_bytes, flow.weight, flow.replica),
        };
        postcard::to_io(&row, &mut self.block)
            .map_err(|cause| Error::writing(&self.path, cause))?;
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    fn end_block(&mut self) -> Result<()> {
        let length = (self.block.len() as u32).to_le_bytes();
        let written = self.file.write_all(&length).and_then(|()| self.file.write_all(&self.block));
        self.block.clear();
        written.map_err(|cause| Error::writing(&self.path, cause))
    }

    pub fn finish(mut self) -> Result<()> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        self.end_block()
    }
}

pub(super) fn read(path: &Path, take: &mut dyn FnMut(FlowResult) -> Result<()>) -> Result<()> {
    let damaged = || {
        Error::new("is not as shrink wrote it")
            .in_file(path)
            .remedy("remove it, and run that part again")
    };
    let mut file = File::open(path).map_err(|cause| Error::reading(path, &cause))?;
    let (mut groups, mut block, mut length) = (GroupNames::default(), Vec::new(), [0; 4]);
    loop {
        file.read_exact(&mut length).map_err(|_| damaged())?;
        block.clear();
        let length = u32::from_le_bytes(length);
        match (&mut file).take(length.into()).read_to_end(&mut block) {
            Ok(0) if length == 0 => return Ok(()),
            Ok(count) if count == length as usize => {}
            _ => return Err(damaged()),
        }
        let mut rest = &block[..];
        while !rest.is_empty() {
            let row: Row<'_>;
            (row, rest) = postcard::take_from_bytes(rest).map_err(|_| damaged())?;
            let [id, bytes, reverse_bytes, retransmissions, timeouts] = row.counts;
            let [fct, ideal_fct, loss_rate, delay_mean] = row.measures;
            let (start, protocol, delivered_bytes, weight, replica) = row.rest;
            take(FlowResult {
                id,
                start,
                bytes,
                reverse_bytes,
                group: groups.shared(row.group),
                protocol,
                algorithm: row
                    .algorithm
                    .and_then(|name| Algorithm::names().find(|known| *known == name)),
                fct,
                ideal_fct,
                response_times: row.response_times,
                exchange_starts: row.exchange_starts,
                retransmissions,
                timeouts,
                loss_rate,
                delay_mean,
                delivered_bytes,
                weight,
                replica,
            })?;
        }
    }
}
