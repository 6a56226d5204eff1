//! The expression language of problem files: text becomes tensors of graph nodes, conditions and shapes.

mod functions;
mod imports;
mod interpreter;
mod shapes;
mod syntax;
mod value;

pub use imports::Imports;
pub use interpreter::{Interpreter, Names, RESERVED, Scope};
pub use syntax::{Form, Syntax, is_name, parse};
pub use value::{Rank, Tensor, Value};
