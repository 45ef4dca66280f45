//! Numbers as people read them.

/// With a comma after the thousands.
pub fn grouped(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", grouped(number / 1000), number % 1000)
    }
}

/// With an SI prefix to `unit`, which may be empty.
pub fn scaled(value: f64, unit: &str) -> String {
    let power = (1..=4).rfind(|&power| value >= 0.99995 * 1000f64.powi(power));
    let text = match power {
        None if value > 0.0 && value < 0.95 => format!("{value:.1} {unit}"),
        None => format!("{value:.0} {unit}"),
        Some(power) => {
            let prefix = ["k", "M", "G", "T"][power as usize - 1];
            format!("{:.1} {prefix}{unit}", value / 1000f64.powi(power))
        }
    };
    text.trim_end().to_owned()
}

/// With an SI prefix.
pub fn bytes(count: u64) -> String {
    scaled(count as f64, "B")
}

/// `part` of `whole`, or a dash if there is no whole.
pub fn percent(part: u64, whole: u64) -> String {
    match whole {
        0 => "-".to_owned(),
        _ => format!("{:.1}%", 100.0 * part as f64 / whole as f64),
    }
}

/// In the two largest units that it has.
pub fn span(seconds: f64) -> String {
    match seconds as u64 {
        0..10 => format!("{seconds:.1} s"),
        whole @ 10..120 => format!("{whole} s"),
        whole @ 120..3600 => format!("{} min {} s", whole / 60, whole % 60),
        whole @ 3600..86_400 => format!("{} h {} min", whole / 3600, whole / 60 % 60),
        whole => format!("{} d {} h", whole / 86_400, whole / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_easy_to_read() {
        assert_eq!([0, 999, 1_002_030].map(grouped), ["0", "999", "1,002,030"]);
        assert_eq!(
            [0, 999, 999_990, 20_971_520, 2_000_000_000_000_000].map(bytes),
            ["0 B", "999 B", "1.0 MB", "21.0 MB", "2000.0 TB"]
        );
        assert_eq!(
            [0.2, 7.0, 7e3].map(|n| scaled(n, "")),
            ["0.2", "7", "7.0 k"]
        );
        assert_eq!(
            [0.5, 61.0, 4000.0].map(span),
            ["0.5 s", "61 s", "1 h 6 min"]
        );
    }
}
