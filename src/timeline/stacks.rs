//! A dated change names a stack's transmitter by its place, and must stay with it when an edit of the file moves it.

use super::keys::Setting;
use crate::config::meter_settings::{MeterSettings, input_of, is_within};

/// What an edit did to one transmitter's table, such as `inputs.dp.1`.
#[derive(Clone, Debug)]
pub(super) struct MovedTransmitter {
    from: String,
    /// `None` if it has left the stack.
    to: Option<String>,
}

/// What tells a transmitter from the others of its stack.
fn address<'a>(settings: &'a MeterSettings, table: &str) -> [Option<&'a str>; 3] {
    ["source", "node", "index"].map(|key| settings.get(&format!("{table}.{key}")))
}

/// Those of each stack that has gained, lost or reordered a transmitter. One that only has a new node has not moved.
pub(super) fn moves(old: &MeterSettings, new: &MeterSettings) -> Vec<MovedTransmitter> {
    let mut inputs: Vec<&str> = old.iter().filter_map(|(key, _)| input_of(key)).collect();
    inputs.dedup();
    let mut moves = Vec::new();
    for input in inputs {
        let (before, after) = (old.tags_of(input), new.tags_of(input));
        let new_table = |table: &String| {
            let is_same = |other: &&String| address(new, other) == address(old, table);
            let in_place = after.iter().filter(is_same).find(|other| *other == table);
            in_place.or(after.iter().find(is_same)).cloned()
        };
        let has_moved = |table: &String| new_table(table).is_some_and(|to| to != *table);
        let is_rearranged = before.len() != after.len() || before.iter().any(has_moved);
        if is_rearranged && !after.is_empty() {
            moves.extend(before.iter().map(|table| MovedTransmitter {
                from: table.clone(),
                to: new_table(table),
            }));
        }
    }
    moves
}

impl MovedTransmitter {
    /// Whether a setting is a constant for the whole input that this transmitter measures.
    pub(super) fn is_replaced_by(&self, setting: &Setting) -> bool {
        input_of(&self.from) == Some(setting.key.as_str())
    }
}

/// The same setting after an edit. `None` if its transmitter has gone.
pub(super) fn follow(moves: &[MovedTransmitter], setting: Setting) -> Option<Setting> {
    let is_its_own = |moved: &&MovedTransmitter| {
        is_within(&setting.key, &moved.from) && !moved.is_replaced_by(&setting)
    };
    let Some(moved) = moves.iter().find(is_its_own) else {
        return Some(setting);
    };
    let key = moved.to.clone()? + &setting.key[moved.from.len()..];
    Some(Setting { key, ..setting })
}
