//! What the targets in `fuzz/` call. Each takes any bytes, and must not panic. No other build has this module.

use crate::config::Config;
use crate::opcua::channel::transport::{PeerLimits, Transport};
use crate::opcua::channel::{Failure, Nonces, Protection, Role, SecureChannel, codec};
use crate::opcua::trust::pki::Pki;
use crate::replay::columns::MeterColumns;
use crate::replay::meter::ReplayPlan;
use crate::replay::settings::ReplaySettings;
use crate::replay::{Format, replay};
use crate::units::{UNITS, Unit, parse_quantity};
use async_opcua::core::{RequestMessage, ResponseMessage};
use async_opcua::types::ChannelSecurityToken;
use std::hint::black_box;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use tempfile::{NamedTempFile, TempDir};
use tokio::time::Instant;

const MESSAGE_BYTES: usize = 1 << 20;

const METER: &str = r#"[[meter]]
name = "FT-101"
element = { type = "orifice", taps = "flange", pipe_diameter = "100 mm", bore = "60 mm" }
gas = { model = "gerg-2008", composition = { methane = 95, ethane = 5 } }
chain = { over_reading = "steven-2011", liquid = "known" }
inputs.gas_mass_fraction = 0.9
inputs.liquid_density = "800 kg/m3"
inputs.dp = { unit = "kPa" }
inputs.pressure = { unit = "barg" }
inputs.temperature = { unit = "degC" }
"#;

static PKI: LazyLock<Arc<Pki>> = LazyLock::new(|| {
    let folder = TempDir::new().expect("a temporary folder can be made");
    Arc::new(Pki::open(folder.path(), None).expect("a certificate can be made"))
});

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::parse(METER, Path::new("wetgas.toml")).expect("the meter is valid"));

/// What a peer sends after its greeting, on a channel whose id and token are 0.
pub fn channel(bytes: &[u8]) {
    for role in [Role::Server, Role::Client] {
        black_box(futures::executor::block_on(receive_all(role, bytes))).ok();
    }
}

async fn receive_all(role: Role, bytes: &[u8]) -> Result<(), Failure> {
    let stream = tokio::io::join(std::io::Cursor::new(bytes.to_vec()), tokio::io::sink());
    let mut transport = Transport::new(stream);
    let limits = PeerLimits {
        chunk_bytes: 8192,
        message_bytes: MESSAGE_BYTES,
        chunks: usize::MAX,
    };
    let mut channel =
        SecureChannel::new(role, PKI.clone(), Protection::NONE, limits, MESSAGE_BYTES);
    let token = ChannelSecurityToken {
        revised_lifetime: u32::MAX,
        ..Default::default()
    };
    let (own, peer) = (&[], &[]);
    channel.add_token(&token, &Nonces { own, peer }, Instant::now())?;
    loop {
        let frame = transport.read().await?;
        if role == Role::Server {
            channel.learn_peer(&frame)?;
        }
        let Some(message) = channel.receive(&frame, Instant::now())? else {
            continue;
        };
        let body = message.body?;
        // A message that cannot be decoded fails alone, and the channel goes on.
        black_box(match role {
            Role::Server => codec::decode_with_repairs::<RequestMessage>(&body).is_ok(),
            Role::Client => codec::decode_with_repairs::<ResponseMessage>(&body).is_ok(),
        });
    }
}

/// A saved table, replayed for one meter.
pub fn table(bytes: &[u8]) {
    black_box(replay_table(bytes)).ok();
}

fn replay_table(bytes: &[u8]) -> anyhow::Result<String> {
    let file = NamedTempFile::new()?;
    std::fs::write(file.path(), bytes)?;
    let (spec, mut wanted) = (&CONFIG.meters[0], Vec::new());
    let mut columns = MeterColumns::new(spec, &mut wanted);
    let table = CONFIG.open_export(file.path(), &wanted, &Default::default())?;
    columns.fit_to(&table, Default::default())?;
    let plan = ReplayPlan {
        settings: ReplaySettings::of_file(spec),
        tests: Default::default(),
    };
    let format = Format {
        site: &CONFIG.site,
        records: None,
        meter_column: false,
    };
    replay(
        &table,
        &[columns],
        vec![plan],
        &format,
        &mut std::io::sink(),
    )
}

/// A config file. Any file that it names is looked for in a folder that is not there.
pub fn config(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let outcome = Config::parse(&text, Path::new("no-such-folder/wetgas.toml"));
    black_box(outcome.map_err(|error| error.to_string())).ok();
}

/// A quantity or a unit, as someone might type it.
pub fn units(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let mut dimensions = Vec::from_iter(UNITS.iter().map(|unit| unit.dimension));
    dimensions.dedup();
    for dimension in dimensions {
        let quantity = parse_quantity(&text, dimension, 101_325.0);
        black_box(quantity.map_err(|error| error.to_string())).ok();
        black_box(Unit::find(&text, dimension).map(|unit| unit.agrees_with(&text)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Or the fuzzer would never get past the first check.
    #[test]
    fn sound_input_reaches_the_end_of_each_target() {
        let csv = b"time,dp,pressure,temperature\n2026-03-01T00:00:00Z,50,17,30\n2026-03-01T00:01:00Z,50,17,30\n";
        assert!(replay_table(csv).unwrap().contains("FT-101"));
        let frames = include_bytes!("../fuzz/seeds/channel/requests");
        let ended = futures::executor::block_on(receive_all(Role::Server, frames));
        assert_eq!(ended.unwrap_err().cause, "the peer closed the connection");
    }
}
