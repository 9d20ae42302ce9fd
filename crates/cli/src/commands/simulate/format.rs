//! The ways to print a simulation.

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    #[value(alias = "table")]
    Text,
    Json,
    Svg,
}
