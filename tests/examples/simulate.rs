//! A longer run of the simulation than the tests make.

use clap::Parser;
use laasie_tests::seeds::for_each_seed;
use laasie_tests::simulation::{Tally, simulate};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value_t = 100_000)]
    seeds: u64,
    #[arg(long, default_value_t = 0)]
    first: u64,
}

fn main() {
    let Arguments { seeds, first } = Arguments::parse();
    let mut tally = Tally::new();
    for_each_seed(first..first + seeds, |rng| simulate(rng, &mut tally));
    println!("{seeds} seeds from {first} are clean, and no plan was dropped");
    tally.iter().for_each(|(what, count)| println!("{count:>10}  {what}"));
}
