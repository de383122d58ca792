//! Decodes a Parquet file within the memory that is left, however far its contents expand.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::sync::{Arc, OnceLock};

use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::errors::Result;
use parquet::file::reader::{ChunkReader, Length};

use super::table::BATCH_ROWS;
use crate::base::memory;

/// The size of a page that did not fit. The decoder would pass on only its own words for that.
pub(super) type RefusedPage = Arc<OnceLock<usize>>;

/// Of the columns that are `wanted`, or else of all.
pub(super) fn batches(
    file: File,
    metadata: ArrowReaderMetadata,
    wanted: Option<&[String]>,
    refused: RefusedPage,
) -> Result<ParquetRecordBatchReader> {
    let fields = metadata.schema().fields().iter().enumerate();
    let places = fields
        .filter(|(_, field)| wanted.is_none_or(|names| names.contains(field.name())))
        .map(|(place, _)| place);
    let projection = ProjectionMask::roots(metadata.parquet_schema(), places);
    let builder = builder(file, with_views(&metadata).unwrap_or(metadata), refused);
    builder.with_projection(projection).with_batch_size(BATCH_ROWS).build()
}

pub(super) fn builder(
    file: File,
    metadata: ArrowReaderMetadata,
    refused: RefusedPage,
) -> ParquetRecordBatchReaderBuilder<impl ChunkReader> {
    ParquetRecordBatchReaderBuilder::new_with_metadata(Pages { file, refused }, metadata)
}

/// A view points into its page, so a text that many rows share is not copied for each.
pub(super) fn with_views(metadata: &ArrowReaderMetadata) -> Result<ArrowReaderMetadata> {
    let viewed = |field: &Arc<Field>| {
        Field::clone(field).with_data_type(match field.data_type() {
            DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
            DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
            other => other.clone(),
        })
    };
    let schema = Schema::new(Vec::from_iter(metadata.schema().fields().iter().map(viewed)));
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), options)
}

/// The decoder reads each page's header through `get_read`, and then takes all the memory that it asks for.
struct Pages {
    file: File,
    refused: RefusedPage,
}

impl Length for Pages {
    fn len(&self) -> u64 {
        self.file.len()
    }
}

impl ChunkReader for Pages {
    type T = PageHeader;

    fn get_read(&self, start: u64) -> Result<PageHeader> {
        Ok(PageHeader { input: self.file.get_read(start)?, refused: Some(self.refused.clone()) })
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<bytes::Bytes> {
        self.file.get_bytes(start, length)
    }
}

/// It is checked at the first read, as the decoder also asks for readers that it does not use.
struct PageHeader {
    input: io::BufReader<File>,
    refused: Option<RefusedPage>,
}

impl Read for PageHeader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(refused) = self.refused.take()
            && let Some(size) = decoded_size(self.input.fill_buf()?)
            // As it is stored, and decoded.
            && !memory::has_room(size.saturating_mul(2))
        {
            refused.get_or_init(|| size);
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        self.input.read(buffer)
    }
}

/// A header begins with the page's kind and this size, as integers of Thrift's compact protocol.
fn decoded_size(header: &[u8]) -> Option<usize> {
    const NEXT_INTEGER: u8 = 0x15;
    let [NEXT_INTEGER, _, NEXT_INTEGER, digits @ ..] = header else { return None };
    let last = digits.iter().take(5).position(|digit| digit & 0x80 == 0)?;
    let zigzag = digits[..=last].iter().rfold(0, |sum, digit| sum << 7 | u64::from(digit & 0x7f));
    (zigzag >> 1).try_into().ok()
}
