//! Text, tables and recorded traffic, as people save them.

pub(crate) mod table;
pub(crate) mod text;
pub(crate) mod trace;
