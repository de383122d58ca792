//! Reads a Parquet file, a Feather file or an Arrow stream as batches of plain columns, whoever wrote it.

use std::fmt::Display;
use std::fs::File;
use std::io::{BufReader, Read};
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int32Type, Int64Type, UInt32Type, UInt64Type};
use arrow_array::{
    Array, ArrayRef, Float64Array, ListArray, RecordBatch, StringArray, StringViewArray,
};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::ArrowError;
use arrow_schema::{DataType, FieldRef, Schema, SchemaRef, TimeUnit};
use arrow_select::take::take;
use chrono::DateTime;
use parquet::arrow::arrow_reader::ArrowReaderMetadata;

use super::format::{FLOW_TABLE, Metadata};
use super::parquet_file::{self, RefusedPage};
use super::table::WRITER_PREFIX;
use crate::base::error::{Error, Result};
use crate::base::units::human;

pub(crate) struct TableReader {
    pub path: PathBuf,
    pub(super) metadata: Metadata,
    /// False if another program has written the file, even with our metadata still in it.
    pub is_untouched: bool,
    pub is_stream: bool,
    /// The columns to decode, if not all. Set it before reading.
    pub wanted: Option<Vec<String>>,
    schema: SchemaRef,
    /// A Parquet file, until its first batch.
    unread: Option<(File, ArrowReaderMetadata)>,
    batches: Option<Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>>,
    refused_page: RefusedPage,
}

impl TableReader {
    pub fn parquet(file: File, path: &Path) -> Result<Self> {
        let footer = ArrowReaderMetadata::load(&file, Default::default())
            .map_err(|cause| damaged(path, cause))?;
        let writer = footer.metadata().file_metadata().created_by();
        let is_untouched = writer.is_some_and(|writer| writer.starts_with(WRITER_PREFIX));
        let table = Self::new(path, footer.schema().clone(), is_untouched);
        Ok(Self { unread: Some((file, footer)), ..table })
    }

    /// Arrow's IPC file, which shrink never writes.
    pub fn feather(file: File, path: &Path) -> Result<Self> {
        let batches = FileReader::try_new(BufReader::new(file), None)
            .map_err(|cause| damaged(path, cause))?;
        let table = Self::new(path, batches.schema(), false);
        Ok(Self { batches: Some(Box::new(batches)), ..table })
    }

    pub fn stream(input: impl Read + Send + 'static, path: &Path) -> Result<Self> {
        let mut stream =
            StreamReader::try_new(Unfinished(input), None).map_err(|cause| damaged(path, cause))?;
        let table = Self::new(path, stream.schema(), true);
        let batches = std::iter::from_fn(move || {
            stream.next().or_else(|| stream.get_mut().expect_end().err().map(Err))
        });
        Ok(Self { batches: Some(Box::new(batches)), is_stream: true, ..table })
    }

    fn new(path: &Path, schema: SchemaRef, is_untouched: bool) -> Self {
        Self {
            path: path.into(),
            metadata: metadata_of(&schema),
            is_untouched,
            is_stream: false,
            wanted: None,
            schema,
            unread: None,
            batches: None,
            refused_page: RefusedPage::default(),
        }
    }

    /// Whether its metadata says so.
    pub fn is_flow_table(&self) -> bool {
        FLOW_TABLE.is_named_in(&self.metadata, &self.path).unwrap_or(true)
    }

    pub fn column_names(&self) -> Vec<String> {
        self.schema.fields().iter().map(|field| field.name().clone()).collect()
    }

    /// The name of each column and of each field within one, as in `flow.start`, after that of its root.
    pub fn leaf_names(&self) -> Vec<(String, String)> {
        let leaves = |root: &FieldRef| {
            let flat = Schema::new([root.clone()]).normalize(".", None).unwrap_or(Schema::empty());
            Vec::from_iter(
                flat.fields().iter().map(|leaf| (root.name().clone(), leaf.name().clone())),
            )
        };
        self.schema.fields().iter().flat_map(leaves).collect()
    }

    pub fn next_batch(&mut self) -> Result<Option<Batch<'_>>> {
        if let Some((file, footer)) = self.unread.take() {
            let batches = parquet_file::batches(
                file,
                footer,
                self.wanted.as_deref(),
                self.refused_page.clone(),
            );
            self.batches = Some(Box::new(batches.map_err(|cause| damaged(&self.path, cause))?));
        }
        let batch = self.batches.as_mut().and_then(Iterator::next).transpose();
        let batch = batch.map_err(|cause| match self.refused_page.get() {
            Some(&size) => page_too_large(&self.path, size),
            None => damaged(&self.path, cause),
        })?;
        Ok(batch.map(|batch| Batch { batch, path: &self.path }))
    }
}

/// Arrow takes the end of the input for the end of the stream. An earlier stage that failed
/// half way would then pass for one that finished, so here only the closing marker ends it.
struct Unfinished<R>(R);

impl<R: Read> Unfinished<R> {
    /// Arrow stops at the marker, and would drop a second stream in silence.
    fn expect_end(&mut self) -> Result<(), ArrowError> {
        const MORE: &str =
            "the stream goes on after its end; give each stream as a file of its own";
        match self.0.read(&mut [0])? {
            0 => Ok(()),
            _ => Err(std::io::Error::other(MORE).into()),
        }
    }
}

impl<R: Read> Read for Unfinished<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() => {
                Err(std::io::Error::other("the stream breaks off before its end"))
            }
            count => Ok(count),
        }
    }
}

fn metadata_of(schema: &Schema) -> Metadata {
    schema.metadata().iter().map(|(key, value)| (key.clone(), value.clone())).collect()
}

pub(super) fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::new(format!("cannot read the table: {cause}"))
        .in_file(path)
        .remedy("write it again in full; Parquet may be compressed with zstd, snappy, gzip or lz4")
}

fn page_too_large(path: &Path, size: usize) -> Error {
    Error::new(format!(
        "a page of {} does not fit in the memory that is left",
        human::bytes(size as f64)
    ))
    .in_file(path)
    .remedy("write it again with smaller pages or row groups, and without huge cells")
}

pub(crate) struct Batch<'a> {
    pub batch: RecordBatch,
    pub path: &'a Path,
}

/// A column that is missing reads as all null.
pub(crate) struct Numbers(Option<Float64Array>);
pub(crate) enum Texts {
    Missing,
    Plain(StringArray),
    Viewed(StringViewArray),
}

pub(crate) struct NumberLists(Option<ListArray>);

impl NumberLists {
    pub fn get(&self, row: usize) -> &[f64] {
        let Some(lists) = &self.0 else { return &[] };
        let [start, end] = [row, row + 1].map(|row| lists.value_offsets()[row] as usize);
        &lists.values().as_primitive::<Float64Type>().values()[start..end]
    }
}

impl Numbers {
    pub fn of(values: Vec<f64>) -> Self {
        Self(Some(values.into()))
    }

    /// `None` if any is null. Some may still be NaN.
    #[inline(always)]
    pub fn all_known(&self) -> Option<&[f64]> {
        self.0.as_ref().filter(|column| column.null_count() == 0).map(|column| &column.values()[..])
    }

    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self(self.0.map(|column| column.unary(change)))
    }

    /// pandas writes a missing number as NaN.
    #[inline(always)]
    pub fn get(&self, row: usize) -> Option<f64> {
        let column = self.0.as_ref().filter(|column| column.is_valid(row))?;
        Some(column.value(row)).filter(|value| !value.is_nan())
    }
}

impl Texts {
    pub fn get(&self, row: usize) -> Option<&str> {
        match self {
            Self::Missing => None,
            Self::Plain(column) => column.is_valid(row).then(|| column.value(row)),
            Self::Viewed(column) => column.is_valid(row).then(|| column.value(row)),
        }
    }
}

impl Batch<'_> {
    pub fn rows(&self) -> usize {
        self.batch.num_rows()
    }

    pub fn is_empty(&self, name: &str) -> bool {
        self.batch.column_by_name(name).is_none_or(|column| column.null_count() == column.len())
    }

    pub fn is_text(&self, name: &str) -> bool {
        self.batch.column_by_name(name).is_some_and(|column| !column.data_type().is_numeric())
    }

    pub fn is_time(&self, name: &str) -> bool {
        self.batch.column_by_name(name).is_some_and(|column| column.data_type().is_temporal())
    }

    /// Times and lengths of time come as seconds.
    pub fn numbers(&self, name: &str) -> Result<Numbers> {
        let Some(column) = self.batch.column_by_name(name) else { return Ok(Numbers(None)) };
        let column = match column.data_type() {
            kind if shares_texts(kind) => self.viewed(name, column)?,
            DataType::Dictionary(_, values) => self.cast(name, column, values)?,
            _ => column.clone(),
        };
        let (column, per_second) = match column.data_type() {
            DataType::Timestamp(unit, _) | DataType::Duration(unit) => {
                (self.cast(name, &column, &DataType::Int64)?, ticks_per_second(*unit))
            }
            _ => (column, 1.0),
        };
        let numbers = Numbers(Some(self.floats(name, &column)?));
        Ok(if per_second == 1.0 { numbers } else { numbers.map(|value| value / per_second) })
    }

    /// Arrow's casts are built without optimization, so the usual ones are made here.
    fn floats(&self, name: &str, column: &dyn Array) -> Result<Float64Array> {
        Ok(match column.data_type() {
            DataType::Int64 => column.as_primitive::<Int64Type>().unary(|whole| whole as f64),
            DataType::UInt64 => column.as_primitive::<UInt64Type>().unary(|whole| whole as f64),
            DataType::Int32 => column.as_primitive::<Int32Type>().unary(f64::from),
            DataType::UInt32 => column.as_primitive::<UInt32Type>().unary(f64::from),
            _ => self.cast(name, column, &DataType::Float64)?.as_primitive().clone(),
        })
    }

    pub fn texts(&self, name: &str) -> Result<Texts> {
        let Some(column) = self.batch.column_by_name(name) else { return Ok(Texts::Missing) };
        Ok(if let Some(numbers) = column.as_primitive_opt::<Float64Type>() {
            // pandas writes a missing name among numbers as NaN.
            let known: Float64Array = numbers.unary_opt(|value| (!value.is_nan()).then_some(value));
            Texts::Plain(self.cast(name, &known, &DataType::Utf8)?.as_string().clone())
        } else if shares_texts(column.data_type()) {
            Texts::Viewed(self.viewed(name, column)?.as_string_view().clone())
        } else {
            Texts::Plain(self.cast(name, column, &DataType::Utf8)?.as_string().clone())
        })
    }

    /// Whether it is text whose first cell is no number, and so may be a date.
    pub fn is_date_text(&self, name: &str) -> bool {
        self.is_text(name)
            && !self.is_time(name)
            && self.texts(name).is_ok_and(|texts| {
                let first = (0..self.rows()).find_map(|row| texts.get(row));
                first.is_some_and(|text| text.parse::<f64>().is_err())
            })
    }

    /// Seconds of Unix time, from text in ISO 8601.
    pub fn dates(&self, name: &str) -> Result<Numbers> {
        let Some(column) = self.batch.column_by_name(name) else { return Ok(Numbers(None)) };
        let kind = DataType::Timestamp(TimeUnit::Microsecond, None);
        let dates = self.cast(name, &self.viewed(name, column)?, &kind)?;
        let ticks = self.floats(name, &self.cast(name, &dates, &DataType::Int64)?)?;
        Ok(Numbers(Some(ticks)).map(|ticks| ticks / 1e6))
    }

    /// As text. ClickHouse stores an IPv4 address as a number, and an IPv6 one as its bytes.
    pub fn addresses(&self, name: &str) -> Result<Texts> {
        let Some(column) = self.batch.column_by_name(name) else { return Ok(Texts::Missing) };
        let of_bytes = |bytes: &[u8]| {
            let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
            v4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
        };
        let text = |address: Option<IpAddr>| address.map(|address| address.to_string());
        Ok(Texts::Plain(match column.data_type() {
            DataType::UInt32 => (column.as_primitive::<UInt32Type>().iter())
                .map(|bits| text(bits.map(|bits| Ipv4Addr::from_bits(bits).into())))
                .collect(),
            DataType::FixedSizeBinary(4 | 16) => column
                .as_fixed_size_binary()
                .iter()
                .map(|cell| text(cell.and_then(of_bytes)))
                .collect(),
            _ => return self.texts(name),
        }))
    }

    /// With the fields of structs as columns of their own.
    pub fn flattened(self) -> Result<Self> {
        let is_nested = |column: &ArrayRef| matches!(column.data_type(), DataType::Struct(_));
        if !self.batch.columns().iter().any(is_nested) {
            return Ok(self);
        }
        let batch = self.batch.normalize(".", None).map_err(|cause| damaged(self.path, cause))?;
        Ok(Self { batch, ..self })
    }

    /// A column of any type as a CSV would have it, with times in UTC and with units on lengths of time.
    pub fn cells(&self, name: &str) -> Result<Texts> {
        let Some(column) = self.batch.column_by_name(name) else { return Ok(Texts::Missing) };
        let each = |text: fn(f64) -> String| {
            let numbers = self.numbers(name)?;
            Ok(Texts::Plain((0..self.rows()).map(|row| numbers.get(row).map(text)).collect()))
        };
        match column.data_type() {
            DataType::Timestamp(..) => each(|seconds| {
                let time = DateTime::from_timestamp_micros((seconds * 1e6).round() as i64);
                time.unwrap_or_default().to_rfc3339()
            }),
            DataType::Duration(_) => each(|seconds| format!("{seconds}s")),
            DataType::FixedSizeBinary(_) => self.addresses(name),
            _ => self.texts(name),
        }
    }

    fn viewed(&self, name: &str, column: &ArrayRef) -> Result<ArrayRef> {
        let Some(dictionary) = column.as_any_dictionary_opt() else {
            return self.cast(name, column, &DataType::Utf8View);
        };
        let values = self.cast(name, dictionary.values(), &DataType::Utf8View)?;
        take(&values, dictionary.keys(), None).map_err(|cause| damaged(self.path, cause))
    }

    pub fn number_lists(&self, name: &str) -> Result<NumberLists> {
        let Some(column) = self.batch.column_by_name(name) else { return Ok(NumberLists(None)) };
        Ok(NumberLists(Some(
            self.cast(name, column, &DataType::new_list(DataType::Float64, true))?
                .as_list()
                .clone(),
        )))
    }

    fn cast(&self, name: &str, column: &dyn Array, to: &DataType) -> Result<ArrayRef> {
        cast_with_options(column, to, &CastOptions { safe: false, ..CastOptions::default() })
            .map_err(|cause| {
                Error::new(format!("cannot read column `{name}`: {cause}"))
                    .in_file(self.path)
                    .remedy("store it as plain numbers or text")
            })
    }
}

/// Whether many rows may stand for one text, which a plain column would hold a copy of for each.
fn shares_texts(kind: &DataType) -> bool {
    use DataType::*;
    match kind {
        Dictionary(_, values) => {
            matches!(**values, Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView)
        }
        _ => matches!(kind, Utf8View | BinaryView),
    }
}

fn ticks_per_second(unit: TimeUnit) -> f64 {
    match unit {
        TimeUnit::Second => 1.0,
        TimeUnit::Millisecond => 1e3,
        TimeUnit::Microsecond => 1e6,
        TimeUnit::Nanosecond => 1e9,
    }
}
