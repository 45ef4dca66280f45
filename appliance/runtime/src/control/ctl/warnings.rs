//! Warnings, as they stand before the answer to a request.

pub(super) fn warning_lines(warnings: &[String]) -> String {
    String::from_iter(warnings.iter().map(|text| format!("warning: {text}\n")))
}
