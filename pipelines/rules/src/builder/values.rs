//! The values that `byte_extract` and `byte_math` name, and the operands that use them.

use super::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{number, octal};
use crate::{Arithmetic, MAX_VALUES, Operand, Read, Step};

impl<'a> RuleBuilder<'a> {
    /// A number that fits in `T`, or the name of an extracted value.
    pub fn operand<T: TryFrom<i128> + Into<i128>>(&self, text: &'a str) -> Parsed<'a, Operand> {
        if !text.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Ok(Operand::Fixed(number::<T>(text)?.into() as i64));
        }
        match self.values.iter().rposition(|value| value.0 == text) {
            Some(slot) => Ok(Operand::Value(slot as u8)),
            None => fail(
                text,
                format!("no `byte_extract` or `byte_math` before this names `{text}`"),
            ),
        }
    }

    /// The same where Suricata reads a number as C does, so that a leading zero makes it octal.
    pub fn c_operand<T: TryFrom<i128> + Into<i128>>(&self, text: &'a str) -> Parsed<'a, Operand> {
        match octal(text).filter(|&value| T::try_from(value.into()).is_ok()) {
            Some(value) => Ok(Operand::Fixed(value)),
            None => self.operand::<T>(text),
        }
    }

    /// Adds a step that extracts a value and calls it `name`.
    pub fn extract(
        &mut self,
        name: &'a str,
        read: Read,
        compute: Option<(Arithmetic, Operand)>,
    ) -> Parsed<'a> {
        if self.values.len() == MAX_VALUES {
            return fail(
                name,
                format!("a rule can extract at most {MAX_VALUES} values"),
            );
        }
        let slot = self.values.len() as u8;
        self.push_dependent(
            Step::Extract {
                read,
                compute,
                slot,
            },
            compute.map(|c| c.1),
        );
        self.values
            .extend(self.order.last().map(|index| (name, index.0)));
        Ok(())
    }
}
