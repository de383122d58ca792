//! Traces that are tables: shrink's own, collectors' and Zeek's, in text or in columns.

pub(super) mod flows;
pub(super) mod kind;
pub(super) mod profile;
pub(super) mod rows;
pub(super) mod stored;
pub(super) mod text;
pub(super) mod zeek;
