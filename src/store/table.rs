//! Writes rows as a Parquet file or an Arrow stream, a batch at a time.

use std::fmt::{Display, Write};
use std::fs::File;
use std::io::{IsTerminal, Read};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::builder::StringBuilder;
use arrow_array::types::{Float64Type, Int32Type, Int64Type};
use arrow_array::{
    ArrayRef, ArrowPrimitiveType, BooleanArray, DictionaryArray, Float64Array, Int32Array,
    ListArray, PrimitiveArray, RecordBatch, StringArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, Field, Schema};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::atomic::Output;
use super::format::Metadata;
use super::paths::refuse_misnamed;
use crate::base::PROGRAM_VERSION;
use crate::base::error::{Error, Result, is_standard_stream};

pub(super) const BATCH_ROWS: usize = 2048;
/// A batch of flows ends early once their exchanges take this much.
pub(super) const BATCH_BYTES: usize = 16 << 20;
/// A row group is held in memory until it is full.
const ROW_GROUP_ROWS: usize = 32 * BATCH_ROWS;
/// How Parquet's footer names the writer. Another program that rewrites a table changes this.
pub(super) const WRITER_PREFIX: &str = "shrink version ";

/// The columns of a table, for some of its rows.
pub(super) type Layout<Row> = fn(&[Row]) -> Vec<(&'static str, ArrayRef)>;

/// Most columns have no nulls, and so need only one pass.
fn numbers<T: ArrowPrimitiveType, R>(
    rows: &[R],
    cell: impl Fn(&R) -> Option<T::Native>,
) -> ArrayRef {
    let mut known = 0;
    let values = Vec::from_iter(rows.iter().map(|row| {
        let value = cell(row);
        known += usize::from(value.is_some());
        value.unwrap_or_default()
    }));
    let nulls = match known {
        _ if known == rows.len() => None,
        0 => Some(NullBuffer::new_null(rows.len())),
        _ => Some(rows.iter().map(|row| cell(row).is_some()).collect()),
    };
    Arc::new(PrimitiveArray::<T>::new(values.into(), nulls))
}

pub(super) fn floats<R, V: Into<Option<f64>>>(rows: &[R], cell: impl Fn(&R) -> V) -> ArrayRef {
    numbers::<Float64Type, R>(rows, |row| cell(row).into())
}

pub(super) fn float_lists<R>(rows: &[R], cell: impl Fn(&R) -> &[f64]) -> ArrayRef {
    let offsets = OffsetBuffer::from_lengths(rows.iter().map(|row| cell(row).len()));
    let values = Float64Array::from_iter_values(
        rows.iter().flat_map(|row| cell(row).iter().copied()).collect::<Vec<_>>(),
    );
    Arc::new(ListArray::new(
        Arc::new(Field::new("element", DataType::Float64, false)),
        offsets,
        Arc::new(values),
        None,
    ))
}

/// Signed, since not every reader has unsigned integers.
pub(super) fn counts<R, V: Into<Option<u64>>>(rows: &[R], cell: impl Fn(&R) -> V) -> ArrayRef {
    numbers::<Int64Type, R>(rows, |row| cell(row).into().map(|count| count as i64))
}

pub(super) fn flags<R, V: Into<Option<bool>>>(rows: &[R], cell: impl Fn(&R) -> V) -> ArrayRef {
    Arc::new(rows.iter().map(|row| cell(row).into()).collect::<BooleanArray>())
}

pub(super) fn codes<R>(rows: &[R], cell: impl Fn(&R) -> Option<u32>) -> ArrayRef {
    numbers::<Int32Type, R>(rows, |row| cell(row).map(|code| code as i32))
}

pub(super) fn texts<'a, R, S: AsRef<str>>(
    rows: &'a [R],
    cell: impl Fn(&'a R) -> Option<S>,
) -> ArrayRef {
    if rows.iter().all(|row| cell(row).is_none()) {
        return Arc::new(StringArray::new_null(rows.len()));
    }
    Arc::new(rows.iter().map(cell).collect::<StringArray>())
}

/// For a text that stays the same over many rows, which Parquet then looks up only once.
pub(super) fn repeated<'a, R, S: Into<Option<&'a str>>>(
    rows: &'a [R],
    cell: impl Fn(&'a R) -> S,
) -> ArrayRef {
    let mut values = Vec::<&str>::new();
    let keys = rows.iter().map(|row| {
        let text = cell(row).into()?;
        if values.last().is_none_or(|&last| !std::ptr::eq(last, text)) {
            values.push(text);
        }
        Some(values.len() as i32 - 1)
    });
    let keys = Int32Array::from_iter(keys);
    Arc::new(DictionaryArray::new(keys, Arc::new(StringArray::from(values))))
}

pub(super) fn displayed<'a, R, V: Display>(
    rows: &'a [R],
    cell: impl Fn(&'a R) -> Option<V>,
) -> ArrayRef {
    if rows.iter().all(|row| cell(row).is_none()) {
        return Arc::new(StringArray::new_null(rows.len()));
    }
    let mut builder = StringBuilder::with_capacity(rows.len(), 0);
    for value in rows.iter().map(cell) {
        // Writing to a builder cannot fail, and appending ends the cell.
        let written = value.and_then(|value| write!(builder, "{value}").ok());
        builder.append_option(written.map(|()| ""));
    }
    Arc::new(builder.finish())
}

/// IPv4 is written here, as `Display` takes ten times as long over it.
pub(super) fn addresses<R>(rows: &[R], cell: impl Fn(&R) -> Option<IpAddr>) -> ArrayRef {
    if rows.iter().all(|row| cell(row).is_none()) {
        return Arc::new(StringArray::new_null(rows.len()));
    }
    let (mut builder, mut text) = (StringBuilder::with_capacity(rows.len(), 0), String::new());
    for address in rows.iter().map(cell) {
        text.clear();
        match address {
            Some(IpAddr::V4(address)) => {
                for octet in address.octets() {
                    let digits = [octet / 100, octet / 10 % 10, octet % 10];
                    let leading_zeros = usize::from(octet < 100) + usize::from(octet < 10);
                    digits[leading_zeros..]
                        .iter()
                        .for_each(|&digit| text.push(char::from(b'0' | (digit & 0xf))));
                    text.push('.');
                }
                text.pop();
            }
            Some(IpAddr::V6(address)) => text += &address.to_string(),
            None => {}
        }
        builder.append_option(address.map(|_| &text));
    }
    Arc::new(builder.finish())
}

type Columns<Row> = Box<dyn Fn(&[Row]) -> Vec<ArrayRef> + Send>;

pub(crate) struct TableWriter<Row> {
    path: PathBuf,
    layout: Columns<Row>,
    schema: Arc<Schema>,
    rows: Vec<Row>,
    encoder: Encoder,
}

enum Encoder {
    Parquet(Box<ArrowWriter<Output>>),
    Stream(Box<StreamWriter<Output>>),
}

impl<Row: 'static> TableWriter<Row> {
    /// Standard output gets an Arrow stream, which needs no seeking to read.
    pub(super) fn create<Name: Into<String>>(
        path: &Path,
        layout: impl Fn(&[Row]) -> Vec<(Name, ArrayRef)> + Send + 'static,
        metadata: Metadata,
    ) -> Result<Self> {
        let fields = layout(&[])
            .into_iter()
            .map(|(name, column)| Field::new(name, column.data_type().clone(), true));
        let schema =
            Arc::new(Schema::new(fields.collect::<Vec<_>>()).with_metadata(metadata.clone()));
        if is_standard_stream(path) && std::io::stdout().is_terminal() {
            return Err(Error::usage("a table is binary, and standard output is a terminal")
                .remedy("give -o a file, or pipe it to the next stage"));
        }
        refuse_misnamed(path, "a Parquet table", &["parquet"])?;
        refuse_replacing_another_kind(path)?;
        let output = Output::create(path)?;
        let name = output.path().to_owned();
        let encoder = if is_standard_stream(path) {
            let writer = StreamWriter::try_new(output, &schema);
            Encoder::Stream(Box::new(writer.map_err(|cause| Error::writing(&name, cause))?))
        } else {
            let writer = ArrowWriter::try_new_with_options(
                output,
                schema.clone(),
                parquet_options(&schema, metadata),
            );
            Encoder::Parquet(Box::new(writer.map_err(|cause| Error::writing(&name, cause))?))
        };
        let layout = Box::new(move |rows: &[Row]| {
            layout(rows).into_iter().map(|(_, column)| column).collect()
        });
        Ok(Self { path: name, layout, schema, rows: Vec::new(), encoder })
    }

    #[inline]
    pub fn push(&mut self, row: Row) -> Result<()> {
        self.rows.push(row);
        if self.rows.len() == BATCH_ROWS { self.flush() } else { Ok(()) }
    }

    pub fn commit(mut self) -> Result<()> {
        self.flush()?;
        let output = match self.encoder {
            Encoder::Parquet(writer) => {
                writer.into_inner().map_err(|cause| Error::writing(&self.path, cause))
            }
            Encoder::Stream(writer) => {
                writer.into_inner().map_err(|cause| Error::writing(&self.path, cause))
            }
        };
        output?.commit()
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        let columns = (self.layout)(&self.rows);
        self.rows.clear();
        let path = &self.path;
        let batch = RecordBatch::try_new(self.schema.clone(), columns)
            .map_err(|cause| Error::writing(path, cause))?;
        match &mut self.encoder {
            Encoder::Parquet(writer) => {
                writer.write(&batch).map_err(|cause| Error::writing(path, cause))
            }
            Encoder::Stream(writer) => {
                writer.write(&batch).map_err(|cause| Error::writing(path, cause))
            }
        }
    }
}

/// Traces often have no ending to go by.
fn refuse_replacing_another_kind(path: &Path) -> Result<()> {
    let mut magic = [0; 4];
    let is_named =
        is_standard_stream(path) || path.extension().is_some_and(|ending| ending == "parquet");
    if is_named
        || !path.is_file()
        || File::open(path).and_then(|mut file| file.read_exact(&mut magic)).is_err()
        || &magic == b"PAR1"
    {
        return Ok(());
    }
    Err(Error::usage("exists and is no Parquet table, and would be lost")
        .in_file(path)
        .remedy("give -o another name"))
}

fn parquet_options(schema: &Schema, metadata: Metadata) -> ArrowWriterOptions {
    let mut properties = WriterProperties::builder()
        .set_created_by(format!("{WRITER_PREFIX}{PROGRAM_VERSION}"))
        .set_compression(Compression::ZSTD(ZstdLevel::default()))
        .set_max_row_group_row_count(Some(ROW_GROUP_ROWS))
        .set_data_page_row_count_limit(4 * BATCH_ROWS)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_dictionary_enabled(false)
        .set_key_value_metadata(Some(
            metadata.into_iter().map(|(key, value)| KeyValue::new(key, value)).collect(),
        ));
    // Names repeat, and their range is of no use. For numbers and addresses a dictionary costs more time than it saves room.
    for field in schema.fields().iter().filter(|field| {
        ["scope", "name", "metric", "group", "algorithm"].contains(&field.name().as_str())
    }) {
        properties = properties
            .set_column_dictionary_enabled(field.name().as_str().into(), true)
            .set_column_statistics_enabled(field.name().as_str().into(), EnabledStatistics::None);
    }
    // Simulated times are all different, to the last bit, and in no order. Compressing them would save
    // next to nothing, and their range would let no reader skip anything.
    for path in [&["fct"][..], &["ideal_fct"], &["response_times", "list", "element"]] {
        let path = Vec::from_iter(path.iter().map(|&part| part.to_owned()));
        properties = properties
            .set_column_compression(path.clone().into(), Compression::UNCOMPRESSED)
            .set_column_statistics_enabled(path.into(), EnabledStatistics::None);
    }
    ArrowWriterOptions::new().with_properties(properties.build()).with_skip_arrow_metadata(true)
}
