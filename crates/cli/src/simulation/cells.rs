//! Cuts a layout's range into cells, within each of which all keys have one owner and one next member.

use ringward_ring::{Algorithm, Layout};

pub enum Cells {
    /// The last position of each arc of a circle.
    Arcs(Vec<u64>),
    /// Equal slots, as many as `count`, of a range of 2 to the power of `range_bits`.
    Slots { count: u32, range_bits: u32 },
    /// Maglev's positions are its slots.
    Positions(u32),
}

impl Cells {
    pub fn of(layout: &Layout) -> Self {
        let scheme = layout.scheme();
        match scheme.algorithm {
            Algorithm::Ring | Algorithm::Ketama => Self::Arcs(layout.spans().map(|span| span.end).collect()),
            Algorithm::Slots => Self::Slots { count: scheme.table_size, range_bits: scheme.range().ilog2() },
            Algorithm::Maglev => Self::Positions(scheme.table_size),
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Arcs(ends) => ends.len(),
            Self::Slots { count, .. } | Self::Positions(count) => *count as usize,
        }
    }

    pub fn index_of(&self, position: u64) -> usize {
        match self {
            Self::Arcs(ends) => ends.partition_point(|end| *end < position),
            Self::Slots { count, range_bits } => {
                ((u128::from(position) * u128::from(*count)) >> range_bits) as usize
            }
            Self::Positions(_) => position as usize,
        }
    }
}
