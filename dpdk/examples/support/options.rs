//! The options of an example's command line.

use std::fmt::Display;
use std::str::FromStr;

use super::Outcome;

/// The arguments that have not been asked for yet.
pub struct Options(Vec<String>);

impl Options {
    pub fn new(arguments: &[String]) -> Self {
        Self(arguments.to_vec())
    }

    pub fn flag(&mut self, name: &str) -> bool {
        self.0.extract_if(.., |it| it == name).count() > 0
    }

    /// The values, between commas, that follow `name`.
    pub fn list<T: FromStr<Err: Display>>(&mut self, name: &str) -> Outcome<Option<Vec<T>>> {
        let list = self.value::<String>(name)?;
        let all = |list: String| list.split(',').map(|it| parse(name, it)).collect();
        list.map(all).transpose()
    }

    pub fn value<T: FromStr<Err: Display>>(&mut self, name: &str) -> Outcome<Option<T>> {
        let Some(at) = self.0.iter().position(|it| it == name) else {
            return Ok(None);
        };
        let text = self
            .0
            .get(at + 1)
            .ok_or(format!("`{name}` needs a value"))?;
        let value = parse(name, text)?;
        self.0.drain(at..at + 2);
        Ok(Some(value))
    }

    /// What is left, unless an option is among it.
    pub fn operands(self) -> Outcome<Vec<String>> {
        match self.0.iter().find(|it| it.starts_with('-')) {
            Some(option) => Err(format!("`{option}` is unknown, or given twice").into()),
            None => Ok(self.0),
        }
    }

    /// Fails if anything is left.
    pub fn finish(self) -> Outcome {
        match self.operands()?.first() {
            Some(operand) => Err(format!("`{operand}` is not an option").into()),
            None => Ok(()),
        }
    }
}

fn parse<T: FromStr<Err: Display>>(name: &str, text: &str) -> Outcome<T> {
    (text.parse()).map_err(|why| format!("`{name}` cannot be `{text}`: {why}").into())
}
