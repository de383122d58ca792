//! Results as text and as HTML.

pub(crate) mod html;
pub(crate) mod text;
