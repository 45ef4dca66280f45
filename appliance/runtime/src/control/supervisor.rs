//! Tells systemd how weir is, if that started it.

use sd_notify::NotifyState;

pub fn ready() {
    tell(NotifyState::Ready);
}

/// [`ready`] must follow, however the reload ends.
pub fn reloading() {
    tell(NotifyState::Reloading);
}

pub fn alive() {
    tell(NotifyState::Watchdog);
}

pub fn stopping() {
    tell(NotifyState::Stopping);
}

fn tell(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(false, &[state]) {
        tracing::debug!("cannot reach the service manager: {error}");
    }
}
