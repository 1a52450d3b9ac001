//! What people and editors are told about the keywords. All of it comes from the declarations.

mod compatibility;
mod help;
mod reference;
mod schema;

pub use compatibility::compatibility;
pub use help::help;
pub use reference::reference;
pub use schema::schema;
