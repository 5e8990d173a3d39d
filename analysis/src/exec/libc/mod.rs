mod model;
mod table;

#[allow(unused_imports)]
pub(crate) use table::model;
