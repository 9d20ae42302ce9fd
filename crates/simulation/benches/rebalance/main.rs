//! What rebalancing by load gains and costs, as Markdown tables.
//!
//! The arguments name the parts to run: `balance`, `size`, or the path of a list of keys. With none, it runs
//! the first two.

mod balance;
mod size;

fn main() -> anyhow::Result<()> {
    let mut parts = Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    if parts.is_empty() {
        parts = ["balance", "size"].map(String::from).into();
    }
    for part in parts {
        match &*part {
            "balance" => balance::generated_loads()?,
            "size" => size::ring_size()?,
            path => balance::key_list(path)?,
        }
        println!();
    }
    Ok(())
}
