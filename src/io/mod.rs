//! Reads numbers from files as people save them, and writes results and charts without ever
//! leaving half a file. `docs/formats.md` lists the formats and limits.
//!
//! ```
//! use slalom::io::{self, Reader, Role};
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("costs.csv");
//! std::fs::write(&path, ";north;south\ndepot;1,5;2,25\n")?;
//!
//! let costs = Reader::new().read(&path, Role::Matrix)?;
//! assert_eq!(costs.column_names(), ["north", "south"]);
//! let costs = costs.into_array()?;
//! assert_eq!(costs.values, [1.5, 2.25]);
//! io::write_array(folder.path().join("costs.npy"), &costs.shape, &costs.values)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod atomic;
mod chart;
mod data;
mod entries;
mod error;
mod market;
mod model;
mod npy;
mod npz;
mod picture;
mod read;
mod table;
mod tagged;
mod workbook;
mod write;

pub use atomic::{destination, write_atomically};
pub use chart::Chart;
pub use data::{Array, Data, Stored};
pub use entries::Listing;
pub use error::{Error, Result};
pub use model::{is_model, read_model};
pub use read::{Decimal, Reader, Role, read_picture};
pub use write::{Output, write_array};
