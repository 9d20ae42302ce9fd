//! Exclusive ownership from end to end: real sidecars and a real operator, under load, with members that report
//! all their work. The load comes from the node.

mod checker;
mod control_plane;
mod counters;
mod journal;
mod member_faults;
mod outage;
mod planned;
mod releases;
mod scene;
mod traffic;
