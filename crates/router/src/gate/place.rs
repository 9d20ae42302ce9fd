//! Where a request stands in an exclusive ring.

#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub key: &'a [u8],
    pub slot: u32,
    /// That of the ring by which the slot was worked out. It changes whenever a key may get another slot.
    pub slotting: u32,
}
