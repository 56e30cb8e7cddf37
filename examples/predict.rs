//! Asks running servers about one input, whose values come as text on standard input.
//!
//! ```sh
//! yes 0 | head -784 | cargo run --example predict -- model/client.toml
//! ```

use std::error::Error;
use std::{env, io};

use twinfer::Client;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let config = env::args()
        .nth(1)
        .ok_or("usage: predict client.toml < values.txt")?;
    let client = Client::connect(config).await?;
    eprintln!(
        "{} takes an input of shape {:?}",
        client.model_name(),
        client.input_shape()
    );

    let text = io::read_to_string(io::stdin())?;
    let input = text
        .split_whitespace()
        .map(str::parse)
        .collect::<Result<Vec<f32>, _>>()?;
    let prediction = client.predict(&input).await?;

    match client.classes().get(prediction.label) {
        Some(class) => println!("label {} ({class})", prediction.label),
        None => println!("label {}", prediction.label),
    }
    if let Some(scores) = prediction.scores {
        println!("scores {scores:?}");
    }
    Ok(())
}
