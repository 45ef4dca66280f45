//! Tells systemd how weir is, if that started it.

use sd_notify::NotifyState;

pub fn ready() {
    notify(NotifyState::Ready);
}

/// [`ready`] must follow, however the reload ends.
pub fn reloading() {
    notify(NotifyState::Reloading);
}

pub fn alive() {
    notify(NotifyState::Watchdog);
}

pub fn stopping() {
    notify(NotifyState::Stopping);
}

fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(false, &[state]) {
        tracing::debug!("cannot reach the service manager: {error}");
    }
}
