-- From format version 1 to 2. Nothing that version 1 holds is rewritten.

-- Each is NULL until it has been known. `Sum` says what they are.
ALTER TABLE totals ADD COLUMN condensate_mass REAL;
ALTER TABLE totals ADD COLUMN water_mass REAL;
ALTER TABLE totals ADD COLUMN gas_energy REAL;
ALTER TABLE open_records ADD COLUMN condensate_mass REAL;
ALTER TABLE open_records ADD COLUMN water_mass REAL;
ALTER TABLE open_records ADD COLUMN gas_energy REAL;
ALTER TABLE open_records ADD COLUMN integral_value REAL;
ALTER TABLE open_records ADD COLUMN gas_spread REAL;
ALTER TABLE open_records ADD COLUMN liquid_spread REAL;
ALTER TABLE open_records ADD COLUMN unrated_gas REAL;
ALTER TABLE open_records ADD COLUMN filled_time REAL;
ALTER TABLE open_records ADD COLUMN estimated_time REAL;
ALTER TABLE records ADD COLUMN condensate_mass REAL;
ALTER TABLE records ADD COLUMN water_mass REAL;
ALTER TABLE records ADD COLUMN gas_energy REAL;
ALTER TABLE records ADD COLUMN integral_value REAL;
ALTER TABLE records ADD COLUMN gas_spread REAL;
ALTER TABLE records ADD COLUMN liquid_spread REAL;
ALTER TABLE records ADD COLUMN unrated_gas REAL;
ALTER TABLE records ADD COLUMN filled_time REAL;
ALTER TABLE records ADD COLUMN estimated_time REAL;

-- How often the totals were reset; as JSON, the gas that waits for a date; and two CRC-32, of the totals and
-- of the open records.
ALTER TABLE totals ADD COLUMN resets INTEGER NOT NULL DEFAULT 0;
ALTER TABLE totals ADD COLUMN undated TEXT;
ALTER TABLE totals ADD COLUMN totals_check INTEGER;
ALTER TABLE totals ADD COLUMN records_check INTEGER;

ALTER TABLE history ADD COLUMN water_cut REAL;
ALTER TABLE history ADD COLUMN energy_by_mass REAL;
ALTER TABLE history ADD COLUMN condensate_mass_total REAL;
ALTER TABLE history ADD COLUMN water_mass_total REAL;
ALTER TABLE history ADD COLUMN gas_energy_total REAL;

-- Samples as steps from a row of `history`. `bundles.rs` gives the layout of a row, and `steps.rs` of an entry.
CREATE TABLE history_steps (id INTEGER PRIMARY KEY, entries BLOB NOT NULL);
ALTER TABLE history_times ADD COLUMN step_bytes INTEGER NOT NULL DEFAULT 0;

-- In bundles too, by minutes since 1970. `packing.rs` gives the layout of an entry, and of `parts`.
CREATE TABLE inputs (id INTEGER PRIMARY KEY, entries BLOB NOT NULL);
CREATE TABLE filled_inputs (
    meter INTEGER NOT NULL, minute INTEGER NOT NULL, run INTEGER NOT NULL, parts BLOB NOT NULL,
    faults TEXT NOT NULL,
    PRIMARY KEY (meter, minute, run)
) WITHOUT ROWID;
CREATE INDEX filled_by_minute ON filled_inputs (minute);

-- A recalculation, or the filling of a gap. What it writes counts only once it is done.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    time INTEGER NOT NULL, user TEXT NOT NULL, reason TEXT NOT NULL, done INTEGER NOT NULL DEFAULT 0
);

-- Revised hours, in the columns of `records`. A revised day is the sum of its hours.
CREATE TABLE revisions (
    meter INTEGER NOT NULL, kind TEXT NOT NULL, run INTEGER NOT NULL,
    start INTEGER NOT NULL, end INTEGER NOT NULL, flags TEXT NOT NULL, configs TEXT NOT NULL,
    gas_mass REAL, gas_standard REAL, liquid_mass REAL, apparent_mass REAL, apparent_standard REAL,
    measured_time REAL, flow_time REAL, uncertain_time REAL, gap_time REAL,
    dp REAL, pressure REAL, temperature REAL, temperature_time REAL, loading REAL, loading_time REAL,
    condensate_mass REAL, water_mass REAL, gas_energy REAL, integral_value REAL, gas_spread REAL,
    liquid_spread REAL, unrated_gas REAL, filled_time REAL, estimated_time REAL,
    UNIQUE (meter, start, run)
);
CREATE TRIGGER revisions_never_change BEFORE UPDATE ON revisions BEGIN SELECT RAISE(ABORT, 'revisions never change'); END;
CREATE TRIGGER revisions_stay BEFORE DELETE ON revisions WHEN (SELECT done FROM runs WHERE id = old.run)
    BEGIN SELECT RAISE(ABORT, 'revisions never change'); END;
CREATE TRIGGER runs_never_change BEFORE UPDATE ON runs WHEN old.done BEGIN SELECT RAISE(ABORT, 'revisions never change'); END;
CREATE TRIGGER runs_stay BEFORE DELETE ON runs WHEN old.done BEGIN SELECT RAISE(ABORT, 'revisions never change'); END;

-- Closed hours with a gap that their source has not been asked about yet.
CREATE TABLE open_gaps (start INTEGER NOT NULL, meter INTEGER NOT NULL, PRIMARY KEY (start, meter)) WITHOUT ROWID;

-- Each element and third tap that a meter has run with.
CREATE TABLE hardware (
    id INTEGER PRIMARY KEY,
    meter INTEGER NOT NULL, since INTEGER NOT NULL, description TEXT NOT NULL
);
CREATE INDEX hardware_by_meter ON hardware (meter);

-- `test` is JSON. `hardware` is the config's when the test was entered.
CREATE TABLE tests (
    id INTEGER PRIMARY KEY,
    meter INTEGER NOT NULL, end INTEGER NOT NULL, test TEXT NOT NULL,
    hardware TEXT NOT NULL, entered INTEGER NOT NULL, user TEXT NOT NULL
);
CREATE INDEX tests_by_meter ON tests (meter, end);

-- A test's latest decision holds.
CREATE TABLE test_decisions (
    id INTEGER PRIMARY KEY,
    test INTEGER NOT NULL, decision TEXT NOT NULL, reason TEXT NOT NULL,
    time INTEGER NOT NULL, user TEXT NOT NULL
);
CREATE INDEX decisions_by_test ON test_decisions (test);

-- What the meter saw during a test, as JSON. It outlasts the inputs that it was made from.
CREATE TABLE test_inputs (test INTEGER PRIMARY KEY, seen TEXT NOT NULL);

-- Tests whose time has got more inputs, so that a running gateway pairs them again.
CREATE TABLE new_pairings (id INTEGER PRIMARY KEY, test INTEGER NOT NULL);

CREATE TRIGGER tests_never_change BEFORE UPDATE ON tests BEGIN SELECT RAISE(ABORT, 'tests never change'); END;
CREATE TRIGGER tests_stay BEFORE DELETE ON tests BEGIN SELECT RAISE(ABORT, 'tests never change'); END;
CREATE TRIGGER decisions_never_change BEFORE UPDATE ON test_decisions BEGIN SELECT RAISE(ABORT, 'decisions never change'); END;
CREATE TRIGGER decisions_stay BEFORE DELETE ON test_decisions BEGIN SELECT RAISE(ABORT, 'decisions never change'); END;
