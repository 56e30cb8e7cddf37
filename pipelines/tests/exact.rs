//! The two servers' replies add up to the plan run in the clear, bit for bit, and the stages cost
//! what they say.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use twinfer_crypto::Generator;
use twinfer_model::{Builder, Conv, Model, Reveal, Tensor, Window};
use twinfer_pipelines::{Error, Lots, Message, Pipeline, Reply, Role, both, costs};

const EXTREME: i64 = 127;

fn values(count: usize) -> impl Strategy<Value = Vec<i64>> {
    let mixed = prop_oneof![Just(-EXTREME), Just(EXTREME), Just(0), -EXTREME..=EXTREME];
    prop_oneof![
        4 => prop::collection::vec(mixed, count),
        1 => Just(vec![EXTREME; count]),
        1 => Just(vec![-EXTREME; count]),
    ]
}

fn cycle(values: &[i64], count: usize) -> Vec<i64> {
    values.iter().copied().cycle().take(count).collect()
}

fn activate(b: &mut Builder, x: Tensor, kind: u8, shift: u32, bits: u32) -> Tensor {
    match kind {
        0 => b.relu(x, shift, bits),
        1 => b.rescale(x, shift, bits),
        2 => b.product(x, x),
        3 => {
            let gate = b.relu(x, shift, bits);
            b.product(gate, x)
        }
        _ => {
            let positive = b.positive_part(x);
            b.sum(&[(positive, 3), (x, -1)])
        }
    }
}

fn predict(
    model: &Model,
    lots: Lots,
    inputs: &[Vec<u64>],
    watch: impl FnMut(Role, &mut Message),
) -> Result<[Vec<Reply>; 2], Error> {
    let build = |share| Pipeline::new(model.plan(), share, lots).unwrap();
    let mut halves = [Vec::new(), Vec::new()];
    for input in inputs {
        let mask = Generator::fresh().words(input.len());
        halves[0].push(Vec::from_iter(
            input.iter().zip(&mask).map(|(x, m)| x.wrapping_sub(*m)),
        ));
        halves[1].push(mask);
    }
    both::predict(&model.split().unwrap().map(build), halves, watch)
}

/// Returns each query's overflow count.
fn assert_exact(model: &Model, lots: Lots, inputs: &[Vec<u64>]) -> Vec<u32> {
    let [first, second] = predict(model, lots, inputs, |_, _| ()).unwrap();
    assert_eq!((first.len(), second.len()), (inputs.len(), inputs.len()));
    let ring = model.plan().output().ring;
    let check = |((first, second), input): ((Reply, Reply), &Vec<u64>)| {
        let clear = model.run(input);
        let shares = first.output.iter().zip(&second.output);
        let output: Vec<u64> = shares
            .map(|(a, b)| ring.reduce(a.wrapping_add(*b)))
            .collect();
        assert_eq!(output, clear.output);
        match model.plan().reveal() {
            Reveal::Scores => assert_eq!(
                first.overflows.wrapping_add(second.overflows),
                clear.overflows
            ),
            Reveal::Label => assert_eq!((first.overflows, second.overflows), (0, 0)),
        }
        clear.overflows
    };
    first
        .into_iter()
        .zip(second)
        .zip(inputs)
        .map(check)
        .collect()
}

fn words(values: &[i64]) -> Vec<u64> {
    values.iter().map(|&x| x as u64).collect()
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Config::default() })]

    #[test]
    fn random_networks_equal_the_clear_run(
        (channels, maps, extra) in (1..4_usize, 1..4_usize, [0..9_usize, 0..9]),
        (kernel, stride, pads) in ([1..4_usize, 1..4], [1..4_usize, 1..4], [0..3_usize, 0..3, 0..3, 0..3]),
        (activation, shift, bits, pool) in (0..5_u8, 0..9_u32, 1..14_u32, 0..3_u8),
        (label, single) in (any::<bool>(), any::<bool>()),
        weights in values(61),
        inputs in prop::collection::vec(values(53), 1..4),
    ) {
        let input = [0, 1].map(|axis| kernel[axis] + extra[axis]);
        let conv = Conv { input, kernel, stride, pads, ..Conv::dense(channels, maps) };
        let mut b = Builder::new(&[channels, input[0], input[1]], -EXTREME..=EXTREME);
        let x = b.linear(b.input(), conv, &cycle(&weights, conv.weight_len()), &cycle(&weights, maps));
        let mut x = activate(&mut b, x, activation, shift, bits);
        let [height, mut width] = conv.output();
        if pool > 0 && width >= 3 && b.shape(x) == [maps, height, width] {
            let window = Window::new(width, 3, 2);
            x = if pool == 1 { b.window_sum(x, 2, window) } else { b.window_max(x, 2, window) };
            width = (width - 3) / 2 + 1;
        }
        let dense = Conv::dense(maps * height * width, 3);
        let x = b.linear(x, dense, &cycle(&weights, dense.weight_len()), &[1, -2, 3]);
        let model = b.finish(x, if label { Reveal::Label } else { Reveal::Scores }).unwrap();
        let inputs: Vec<_> = inputs.iter().map(|x| words(&cycle(x, conv.input_len()))).collect();
        assert_exact(&model, if single { Lots::Single } else { Lots::Full }, &inputs);
    }
}

/// Every kind of stage, on tensors of more than one panel.
fn every_stage(len: usize) -> Model {
    let mut b = Builder::new(&[len], -EXTREME..=EXTREME);
    let scale = Conv {
        input: [1, len],
        ..Conv::dense(1, 1)
    };
    let x = b.linear(b.input(), scale, &[100], &[0]);
    let y = b.relu(x, 4, 8);
    let z = b.rescale(x, 8, 8);
    let square = b.product(z, z);
    let product = b.product(square, y);
    let sum = b.sum(&[(product, 1), (x, 1)]);
    b.finish(sum, Reveal::Scores).unwrap()
}

#[test]
fn an_overflow_is_counted_for_its_own_query_alone() {
    let inputs = [1, EXTREME, -EXTREME, 2].map(|x| words(&[x; 1101]));
    let overflows = assert_exact(&every_stage(1101), Lots::Full, &inputs);
    assert_eq!(overflows, [0, 1101, 0, 0]);
}

#[test]
fn products_of_more_than_one_polynomial_are_exact() {
    let input = Vec::from_iter((0..17_001).map(|k| (k % 81 - 40) as u64));
    assert_exact(&every_stage(17_001), Lots::Full, &[input]);
}

#[test]
fn stages_send_the_bytes_and_parts_that_they_declare() {
    let model = every_stage(1101);
    let mut all = [0, 0];
    let count = |total: &mut [u64; 2], message: &Message| {
        *total = [total[0] + message.len() as u64, total[1] + 1];
    };
    predict(&model, Lots::Single, &[vec![0; 1101]], |_, m| {
        count(&mut all, m)
    })
    .unwrap();
    let costs = costs(model.plan(), Lots::Single);
    let bytes: u64 = costs.iter().map(|c| c.online_bytes + c.offline_bytes).sum();
    let parts: usize = costs.iter().map(|c| c.online_parts + c.offline_parts).sum();
    assert!(all[0].abs_diff(bytes) < 100, "{all:?} against {bytes}");
    assert_eq!(all[1], 2 * parts as u64);
}

#[test]
fn any_message_cut_short_is_an_error_that_blames_the_peer() {
    let (model, inputs) = (every_stage(3), [vec![0; 3]]);
    let mut messages = 0;
    predict(&model, Lots::Single, &inputs, |_, _| messages += 1).unwrap();
    for cut in 0..messages {
        let mut seen = 0;
        let outcome = predict(&model, Lots::Single, &inputs, |_, message| {
            if seen == cut {
                message.pop();
            }
            seen += 1;
        });
        assert!(matches!(outcome, Err(Error::Peer(_))), "message {cut}");
    }
}

#[test]
fn a_share_of_the_wrong_length_is_refused() {
    let error = predict(&every_stage(3), Lots::Full, &[vec![0; 4]], |_, _| ()).unwrap_err();
    assert_eq!(
        error,
        Error::Input {
            found: 4,
            expected: 3
        }
    );
}
