//! The members that are in use.

/// A set of a bond's members, as a bit for each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Members(pub u16);

impl Members {
    /// The most members of a bond.
    pub const MAX: usize = u16::BITS as usize;

    /// Whether it has this member.
    #[inline]
    pub fn contains(self, member: usize) -> bool {
        self.0 >> member & 1 != 0
    }

    /// Its only member, if it has just one.
    #[inline]
    pub fn only(self) -> Option<usize> {
        (self.0.is_power_of_two()).then(|| self.0.trailing_zeros() as usize)
    }

    /// The member for a flow, in a bond of `count`. A flow moves only if its own member is not in the set.
    #[inline]
    pub fn pick(self, hash: u16, count: usize) -> Option<usize> {
        let (hash, own) = (usize::from(hash), usize::from(hash) % count);
        if self.contains(own) {
            return Some(own);
        }
        let place = (hash / count).checked_rem(self.0.count_ones() as usize)?;
        (0..count).filter(|&it| self.contains(it)).nth(place)
    }
}

impl FromIterator<usize> for Members {
    fn from_iter<I: IntoIterator<Item = usize>>(members: I) -> Self {
        Self(members.into_iter().fold(0, |set, member| set | 1 << member))
    }
}

/// What the datapath has to know of a bond.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    /// The members whose frames are received.
    pub collecting: Members,
    /// Those that send.
    pub distributing: Members,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_loss_of_a_member_spreads_its_flows_and_moves_no_others() {
        let mut shares = [0; 4];
        for hash in 0..1200 {
            let [before, after] = [0b1111, 0b1011].map(|set| Members(set).pick(hash, 4).unwrap());
            assert!(before == after || before == 2);
            shares[after] += 1;
        }
        assert_eq!(shares, [400, 400, 0, 400]);
        assert_eq!(Members(0).pick(7, 4), None);
    }
}
