//! What rebalancing by load gains and costs, as Markdown tables.
//!
//! The arguments name the parts to run: `balance`, `round`, `size`, or the path of a list of keys. With none, it runs
//! the first three.

mod balance;
mod cost;

fn main() -> anyhow::Result<()> {
    let mut parts = Vec::from_iter(std::env::args().skip(1).filter(|argument| argument != "--bench"));
    if parts.is_empty() {
        parts = ["balance", "round", "size"].map(String::from).into();
    }
    for part in parts {
        match &*part {
            "balance" => balance::generated_loads()?,
            "round" => cost::one_round()?,
            "size" => cost::ring_size()?,
            path => balance::key_list(path)?,
        }
        println!();
    }
    Ok(())
}
