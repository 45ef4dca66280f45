//! A cache for slow lookups, and a simulator that runs it.
//!
//! While a key is being fetched, further requests for it wait for the same answer. They are
//! *delayed hits*, and they make a miss on a key that comes in bursts far costlier than a miss on
//! one that comes alone. The [`Cache`] coalesces such requests, and can evict by what a miss would
//! cost all of them together: Minimum-AggregateDelay, or MAD (Atre et al., *Caching with Delayed Hits*).
//!
//! ```
//! use weir_delayed::{Cache, Found, Life, Policy, Shape};
//!
//! let shape = Shape { entries: 100, history: 100, delay: 20 };
//! let mut cache = Cache::new(Policy::LruMad, shape);
//!
//! assert!(matches!(cache.request(&"key", 0), Found::Miss(None)));
//! cache.fetch("key", 0, vec!["first"]);
//! if let Found::Delayed(waiting) = cache.request(&"key", 5) {
//!     waiting.push("second");
//! }
//! assert_eq!(cache.fill(&"key", 42, Life::ENDLESS, 20), Some(vec!["first", "second"]));
//! assert!(matches!(cache.request(&"key", 21), Found::Hit(42)));
//! ```

#![forbid(unsafe_code)]

mod cache;
mod demand;
mod eviction;
mod lists;
mod policy;
mod shape;
pub mod simulator;

pub use cache::{Cache, Found, Life};
pub use policy::Policy;
pub use shape::Shape;

/// A time or a span of it, in the caller's unit: nanoseconds in the dataplane, steps in the simulator.
pub type Ticks = u64;

/// The place of a key's entry, by which the policies know it.
type Slot = usize;
