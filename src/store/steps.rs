//! A history sample as a step from an earlier, whole one: its key. No digit is lost.
//!
//! Each number is predicted from the key and from the numbers before it, and only the miss is stored,
//! counted in the last place of the number. Many follow from the gas flow, and miss by next to nothing.
//!
//! | Bytes | |
//! |---|---|
//! | 3 | The key's age, in ms |
//! | 9 | Four bits for each of the 17 numbers: 0 to 7 is the miss itself, and 8 to 15 says that 1 to 8 bytes follow |
//! | the rest | Those bytes, little-endian. A miss of n is stored as 2n, and one of −n as 2n − 1 |
//!
//! The predictions are part of the format. They use only operations that IEEE 754 defines exactly.

/// Milliseconds. No step is further from its key.
pub(super) const KEY_LIFE: i64 = 600_000;

pub(super) const COUNT: usize = 17;
const AGE_BYTES: usize = 3;
const HEADER: usize = AGE_BYTES + COUNT.div_ceil(2);
const LARGEST_INLINE: u64 = 7;

/// The columns of `history` from `status` on. NaN is none.
pub(super) type Numbers = [f64; COUNT];

const GAS: usize = 1;
const LIQUID: usize = 2;
const BOTH: usize = 3;
const APPARENT: usize = 4;
const STANDARD: usize = 5;
const GAS_VOLUME: usize = 6;
const LIQUID_VOLUME: usize = 7;
const LOADING: usize = 8;
const GAS_TOTAL: usize = 9;
const LIQUID_TOTAL: usize = 10;
const STANDARD_TOTAL: usize = 11;
const WATER_CUT: usize = 12;
const ENERGY_BY_MASS: usize = 13;
const CONDENSATE_TOTAL: usize = 14;
const WATER_TOTAL: usize = 15;
const ENERGY_TOTAL: usize = 16;

/// The bits expected of the number at `place`. It looks only at the earlier numbers of `new`.
fn predict(place: usize, new: &Numbers, key: &Numbers, age: i64) -> u64 {
    let ratio = |of: usize| new[of] / key[of];
    let rise = |of: usize| new[of] - key[of];
    let old = key[place];
    let expected = match place {
        LIQUID | APPARENT | STANDARD | GAS_VOLUME => old * ratio(GAS),
        BOTH => new[GAS] + new[LIQUID],
        LIQUID_VOLUME => old * ratio(LIQUID),
        LOADING => old * ratio(LIQUID) / (ratio(GAS) * ratio(GAS_VOLUME)).sqrt(),
        GAS_TOTAL => old + (key[GAS] + new[GAS]) * age as f64 / 2e3,
        LIQUID_TOTAL => old + (key[LIQUID] + new[LIQUID]) * age as f64 / 2e3,
        STANDARD_TOTAL => old + rise(GAS_TOTAL) * key[STANDARD] / key[GAS],
        CONDENSATE_TOTAL => old + rise(LIQUID_TOTAL) * (1.0 - key[WATER_CUT]),
        WATER_TOTAL => old + rise(LIQUID_TOTAL) * key[WATER_CUT],
        ENERGY_TOTAL => old + rise(GAS_TOTAL) * key[ENERGY_BY_MASS],
        _ => old,
    };
    bits(if expected.is_finite() { expected } else { old })
}

/// Processors differ in the bits of a NaN.
fn bits(number: f64) -> u64 {
    const NONE: u64 = 0x7ff8 << 48;
    if number.is_nan() {
        NONE
    } else {
        number.to_bits()
    }
}

/// A key with no flow predicts nothing of a sample with some, whose step would be twice as long.
pub(super) fn predicts(key: &Numbers, new: &Numbers) -> bool {
    let flows = |numbers: &Numbers| numbers[GAS] > 0.0;
    flows(key) || !flows(new)
}

/// `age` is from 1 to [`KEY_LIFE`].
pub(super) fn encode(new: &Numbers, key: &Numbers, age: i64) -> Vec<u8> {
    // As they will be read back: SQLite gives −0 as 0.
    let [new, key] = &[new, key].map(|numbers| numbers.map(|number| number + 0.0));
    let mut bytes = vec![0; HEADER];
    bytes[..AGE_BYTES].copy_from_slice(&age.to_le_bytes()[..AGE_BYTES]);
    for place in 0..COUNT {
        let miss = bits(new[place]).wrapping_sub(predict(place, new, key, age)) as i64;
        let folded = ((miss << 1) ^ (miss >> 63)) as u64;
        let mut code = folded;
        if folded > LARGEST_INLINE {
            let length = 8 - folded.leading_zeros() as usize / 8;
            bytes.extend(&folded.to_le_bytes()[..length]);
            code = LARGEST_INLINE + length as u64;
        }
        bytes[AGE_BYTES + place / 2] |= (code as u8) << (place % 2 * 4);
    }
    bytes
}

fn little_endian(bytes: &[u8]) -> u64 {
    let most_first = bytes.iter().rev();
    most_first.fold(0, |number, byte| number << 8 | u64::from(*byte))
}

pub(super) fn age(step: &[u8]) -> Option<i64> {
    Some(little_endian(step.get(..AGE_BYTES)?) as i64)
}

/// `None` if the bytes are damaged.
pub(super) fn decode(step: &[u8], key: &Numbers) -> Option<Numbers> {
    let (age, mut rest) = (age(step)?, step.get(HEADER..)?);
    let mut new = [f64::NAN; COUNT];
    for place in 0..COUNT {
        let mut folded = u64::from((step[AGE_BYTES + place / 2] >> (place % 2 * 4)) & 0xf);
        if folded > LARGEST_INLINE {
            folded = little_endian(rest.split_off(..(folded - LARGEST_INLINE) as usize)?);
        }
        let miss = (folded >> 1) ^ (folded & 1).wrapping_neg();
        new[place] = f64::from_bits(predict(place, &new, key, age).wrapping_add(miss));
    }
    rest.is_empty().then_some(new)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    #[test]
    fn the_layout_is_the_documented_one() {
        let key = [0.0; COUNT];
        let mut new = key;
        new[0] = f64::from_bits(3);
        new[ENERGY_TOTAL] = f64::from_bits(0x100);
        let bytes = [0x10, 0x27, 0, 6, 0, 0, 0, 0, 0, 0, 0, 9, 0, 2];
        assert_eq!(encode(&new, &key, 10_000), bytes);
        assert_eq!(decode(&bytes[..bytes.len() - 1], &key), None);
    }

    fn numbers() -> impl Strategy<Value = Numbers> {
        prop::array::uniform17(prop_oneof![
            Just(f64::NAN),
            Just(-0.0),
            0.0..10.0,
            any::<f64>()
        ])
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_bit_comes_back(new in numbers(), key in numbers(), age in 1..=KEY_LIFE) {
            let stored_key = key.map(|number| number + 0.0);
            let decoded = decode(&encode(&new, &key, age), &stored_key).unwrap();
            prop_assert_eq!(decoded.map(bits), new.map(|number| bits(number + 0.0)));
        }
    }
}
