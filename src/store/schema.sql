-- Format version 1. Quantities are SI; times are milliseconds since 1970, UTC.

CREATE TABLE configs (id TEXT PRIMARY KEY, settings TEXT NOT NULL);

CREATE TABLE meters (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE,
    config TEXT,
    removed INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE totals (
    meter INTEGER PRIMARY KEY,
    gas_mass REAL NOT NULL,
    liquid_mass REAL NOT NULL,
    gas_standard REAL,
    accounted_until INTEGER NOT NULL,
    overrides TEXT
);

-- From `dp` on, each column is an integral over time, or the time that it was taken in.
CREATE TABLE open_records (
    meter INTEGER NOT NULL, kind TEXT NOT NULL, sequence INTEGER NOT NULL,
    start INTEGER NOT NULL, end INTEGER NOT NULL, flags TEXT NOT NULL, configs TEXT NOT NULL,
    gas_mass REAL, gas_standard REAL, liquid_mass REAL, apparent_mass REAL, apparent_standard REAL,
    measured_time REAL, flow_time REAL, uncertain_time REAL, gap_time REAL,
    dp REAL, pressure REAL, temperature REAL, temperature_time REAL, loading REAL, loading_time REAL,
    PRIMARY KEY (kind, meter)
) WITHOUT ROWID;

CREATE TABLE records (
    meter INTEGER NOT NULL, kind TEXT NOT NULL, sequence INTEGER NOT NULL,
    start INTEGER NOT NULL, end INTEGER NOT NULL, flags TEXT NOT NULL, configs TEXT NOT NULL,
    gas_mass REAL, gas_standard REAL, liquid_mass REAL, apparent_mass REAL, apparent_standard REAL,
    measured_time REAL, flow_time REAL, uncertain_time REAL, gap_time REAL,
    dp REAL, pressure REAL, temperature REAL, temperature_time REAL, loading REAL, loading_time REAL,
    UNIQUE (meter, kind, sequence)
);

CREATE TABLE audit (
    id INTEGER PRIMARY KEY,
    time INTEGER NOT NULL,
    meter TEXT NOT NULL, event TEXT NOT NULL, user TEXT NOT NULL,
    subject TEXT NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL
);

CREATE TRIGGER records_never_change BEFORE UPDATE ON records BEGIN SELECT RAISE(ABORT, 'closed records never change'); END;
CREATE TRIGGER records_stay BEFORE DELETE ON records BEGIN SELECT RAISE(ABORT, 'closed records never change'); END;
CREATE TRIGGER audit_never_changes BEFORE UPDATE ON audit BEGIN SELECT RAISE(ABORT, 'the audit log never changes'); END;
CREATE TRIGGER audit_stays BEFORE DELETE ON audit BEGIN SELECT RAISE(ABORT, 'the audit log never changes'); END;

-- Keyed by time first, so that a commit appends to one place instead of touching a page for every meter.
-- A meter's samples are found by walking `history_times`.
CREATE TABLE history (
    time INTEGER NOT NULL, meter INTEGER NOT NULL, status INTEGER NOT NULL,
    gas_mass_flow REAL, liquid_mass_flow REAL, total_mass_flow REAL, apparent_gas_mass_flow REAL,
    gas_standard_flow REAL, gas_volume_flow REAL, liquid_volume_flow REAL, lockhart_martinelli REAL,
    gas_mass_total REAL, liquid_mass_total REAL, gas_standard_total REAL,
    PRIMARY KEY (time, meter)
) WITHOUT ROWID;

CREATE TABLE history_times (time INTEGER PRIMARY KEY, samples INTEGER NOT NULL);
