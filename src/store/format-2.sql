-- From format version 1 to 2. Nothing that version 1 holds is rewritten.

-- NULL while the water cut is unknown.
ALTER TABLE totals ADD COLUMN condensate_mass REAL;
ALTER TABLE totals ADD COLUMN water_mass REAL;
ALTER TABLE open_records ADD COLUMN condensate_mass REAL;
ALTER TABLE open_records ADD COLUMN water_mass REAL;
ALTER TABLE records ADD COLUMN condensate_mass REAL;
ALTER TABLE records ADD COLUMN water_mass REAL;

-- How often the totals were reset; as JSON, the gas that waits for a date; and two CRC-32, of the totals and
-- of the open records.
ALTER TABLE totals ADD COLUMN resets INTEGER NOT NULL DEFAULT 0;
ALTER TABLE totals ADD COLUMN undated TEXT;
ALTER TABLE totals ADD COLUMN totals_check INTEGER;
ALTER TABLE totals ADD COLUMN records_check INTEGER;

ALTER TABLE history ADD COLUMN water_cut REAL;
ALTER TABLE history ADD COLUMN condensate_mass_total REAL;
ALTER TABLE history ADD COLUMN water_mass_total REAL;

-- `minute` counts from 1970. `packing.rs` gives the layout of `parts`.
CREATE TABLE inputs (
    minute INTEGER NOT NULL, meter INTEGER NOT NULL, parts BLOB NOT NULL,
    PRIMARY KEY (minute, meter)
) WITHOUT ROWID;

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

CREATE TRIGGER tests_never_change BEFORE UPDATE ON tests BEGIN SELECT RAISE(ABORT, 'tests never change'); END;
CREATE TRIGGER tests_stay BEFORE DELETE ON tests BEGIN SELECT RAISE(ABORT, 'tests never change'); END;
CREATE TRIGGER decisions_never_change BEFORE UPDATE ON test_decisions BEGIN SELECT RAISE(ABORT, 'decisions never change'); END;
CREATE TRIGGER decisions_stay BEFORE DELETE ON test_decisions BEGIN SELECT RAISE(ABORT, 'decisions never change'); END;
