//! The most that a ring may hold. Anything larger is refused with a message that gives the limit.

/// Members in one ring.
pub const MAX_MEMBERS: usize = 5_000;
/// Points on one ring, or slots in one table.
pub const MAX_POINTS: u32 = 4_194_304;
/// Bytes of a document in a ConfigMap, as Kubernetes limits it.
pub const MAX_CONFIG_MAP_BYTES: usize = 1 << 20;
/// Bytes of a ring file.
pub const MAX_FILE_BYTES: usize = 16 << 20;
/// Keys and values in a ring file, where a list or map counts twice. A parser holds about 100 bytes for each.
/// This is more than the different pins or tokens that fit in [`MAX_FILE_BYTES`].
pub const MAX_FILE_VALUES: usize = 5_000_000;
/// A member's weight.
pub const MAX_WEIGHT: u32 = 100;
/// Bytes of a member's name: the longest name that a pod can have.
pub const MAX_NAME_BYTES: usize = 253;
/// Entries of a preference list, all of which travel in one header.
pub const MAX_REPLICAS: u32 = 32;
/// `maxLoadPercent`.
pub const MAX_LOAD_PERCENT: u32 = 10_000;
/// `handoffSeconds`: one day.
pub const MAX_HANDOFF_SECONDS: u32 = 86_400;
/// How long the slots of a member that has left stay reserved: one day.
pub const RESERVATION_SECONDS: u32 = 86_400;
/// Changes remembered for handoff.
pub const MAX_HISTORY_CHANGES: usize = 32;
/// Points and slots of all the remembered placements together, which every router holds in memory.
pub const MAX_HISTORY_POINTS: u64 = MAX_POINTS as u64;
/// Entries of `routing.keys`.
pub const MAX_KEY_SOURCES: usize = 16;
/// Parts of one `join`.
pub const MAX_JOIN_PARTS: usize = 8;
/// Bytes of a name, a JSON Pointer or a cookie's attributes in `routing`.
pub const MAX_SOURCE_NAME_BYTES: usize = 256;
/// `maxBytes`.
pub const MAX_KEY_PREFIX_BYTES: u32 = 1 << 30;
/// Bytes of a `pattern`.
pub const MAX_PATTERN_BYTES: usize = 512;
/// Bytes of a `pattern` once it is compiled, which bounds the time that it takes for each byte of a value.
pub const MAX_COMPILED_PATTERN_BYTES: usize = 256 << 10;
/// Entries of `routing.trustedProxies`.
pub const MAX_TRUSTED_PROXIES: usize = 256;
/// `exclusive.releaseSeconds`: one hour.
pub const MAX_RELEASE_SECONDS: u32 = 3_600;
/// The least `exclusive.takeoverSeconds`. A sidecar renews its Lease six times within it.
pub const MIN_TAKEOVER_SECONDS: u32 = 3;
/// The most `exclusive.takeoverSeconds`: one day.
pub const MAX_TAKEOVER_SECONDS: u32 = 86_400;
/// Slots in a table with `rebalance`. Listed one by one, they take 380 KB of the ConfigMap.
pub const MAX_BALANCED_SLOTS: u32 = 65_536;
/// `rebalance.everySeconds`: one day.
pub const MAX_ROUND_SECONDS: u32 = 86_400;
/// Bytes of one member's load report, which leaves 2 KiB of its Lease for the handover.
pub const MAX_LOAD_REPORT_BYTES: usize = 6 << 10;
/// The cost of one request, in `X-Ring-Cost`.
pub const MAX_REQUEST_COST: u64 = 1_000_000_000;
