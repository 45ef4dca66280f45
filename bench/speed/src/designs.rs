//! The cache designs of the BLP paper. They differ only in which two buckets may hold a key, so
//! they share one kernel and none is favoured by its code.

use safe_arch::{cmp_eq_mask_i16_m128i, move_mask_i8_m128i, prefetch_t0, set_splat_i16_m128i};
use weir_switch::MicroflowCache;

const WAYS: usize = 4;
const PROMOTION_INTERVAL: usize = 50;

/// A cache from hashes to 16-bit values, used a burst at a time.
pub trait Cache {
    fn look_up(&mut self, hashes: &[u64], values: &mut [Option<u16>]);
    fn insert(&mut self, hash: u64, value: u16);
}

impl Cache for MicroflowCache {
    fn look_up(&mut self, hashes: &[u64], values: &mut [Option<u16>]) {
        self.prefetch(hashes);
        self.lookup(hashes, values);
    }

    fn insert(&mut self, hash: u64, value: u16) {
        self.insert(hash, value);
    }
}

#[derive(Clone, Copy)]
pub enum Design {
    FourWay,
    EightWay,
    CuckooLite,
    Blp,
}

/// Fingerprints, then values. Fingerprint 0 marks an empty place.
type Bucket = [[u16; WAYS]; 2];

/// A cache line of buckets.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([Bucket; 4]);

pub struct Table {
    design: Design,
    /// Whether hits bubble to the front and victims come from the back. If not, victims are random.
    bubbles: bool,
    lines: Vec<Line>,
    /// One less than the number of home buckets, which is a power of two.
    wrap: usize,
    until_promotion: usize,
    random: fastrand::Rng,
}

fn fingerprint(hash: u64) -> u16 {
    ((hash >> 48) as u16).max(1)
}

impl Table {
    pub fn new(design: Design, bubbles: bool, entries: usize) -> Self {
        let buckets = (entries / WAYS).next_power_of_two();
        Self {
            design,
            bubbles,
            lines: vec![Line::default(); buckets / 4 + 1],
            wrap: buckets - 1,
            until_promotion: 0,
            random: fastrand::Rng::with_seed(1),
        }
    }

    #[inline]
    fn buckets_of(&self, hash: u64) -> [usize; 2] {
        let home = hash as usize & self.wrap;
        match self.design {
            Design::FourWay => [home, home],
            Design::EightWay => [home & !1, home | 1],
            Design::CuckooLite => [home, (hash >> 24) as usize & self.wrap],
            Design::Blp => [home, home + 1],
        }
    }

    #[inline]
    fn bucket(&self, number: usize) -> &Bucket {
        &self.lines[number / 4].0[number % 4]
    }

    fn bucket_mut(&mut self, number: usize) -> &mut Bucket {
        &mut self.lines[number / 4].0[number % 4]
    }

    /// The bucket and the way of the first place with this fingerprint.
    #[inline]
    fn find(&self, buckets: [usize; 2], fingerprint: u16) -> Option<(usize, usize)> {
        let stored = bytemuck::cast([self.bucket(buckets[0])[0], self.bucket(buckets[1])[0]]);
        let equal = cmp_eq_mask_i16_m128i(stored, set_splat_i16_m128i(fingerprint.cast_signed()));
        let place = move_mask_i8_m128i(equal).trailing_zeros() as usize / 2;
        Some((*buckets.get(place / WAYS)?, place % WAYS))
    }

    fn promote(&mut self, hash: u64) {
        if let Some((bucket, way @ 1..)) = self.find(self.buckets_of(hash), fingerprint(hash)) {
            for half in self.bucket_mut(bucket) {
                half.swap(way - 1, way);
            }
        }
    }
}

impl Cache for Table {
    fn look_up(&mut self, hashes: &[u64], values: &mut [Option<u16>]) {
        for &hash in hashes {
            let [first, second] = self.buckets_of(hash);
            prefetch_t0(self.bucket(first));
            prefetch_t0(self.bucket(second));
        }
        for (&hash, value) in hashes.iter().zip(values) {
            let found = self.find(self.buckets_of(hash), fingerprint(hash));
            *value = found.map(|(bucket, way)| self.bucket(bucket)[1][way]);
        }
        if self.bubbles {
            while let Some(&hash) = hashes.get(self.until_promotion) {
                self.promote(hash);
                self.until_promotion += PROMOTION_INTERVAL;
            }
            self.until_promotion -= hashes.len();
        }
    }

    fn insert(&mut self, hash: u64, value: u16) {
        let buckets = self.buckets_of(hash);
        let known = (self.find(buckets, fingerprint(hash))).or_else(|| self.find(buckets, 0));
        let (bucket, way) = known.unwrap_or_else(|| {
            let first_victim = if self.bubbles { WAYS - 1 } else { 0 };
            (
                buckets[self.random.usize(..2)],
                self.random.usize(first_victim..WAYS),
            )
        });
        let [fingerprints, values] = self.bucket_mut(bucket);
        (fingerprints[way], values[way]) = (fingerprint(hash), value);
    }
}
