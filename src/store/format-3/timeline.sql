-- Each version of a meter's table in the config file, from when a gateway took it up.
-- After the clock was set back, that is no earlier than the end of the inputs that were measured before.
-- `config` is an id in `configs`, or NULL from when the meter left the file.
CREATE TABLE versions (id INTEGER PRIMARY KEY, meter INTEGER NOT NULL, since INTEGER NOT NULL, config TEXT);
CREATE INDEX versions_by_meter ON versions (meter);

-- Dated changes. `end` is NULL for one with no end. `settings` is a JSON list of keys, each with a value in TOML.
-- Plain `recalc` makes the backdated ones.
CREATE TABLE changes (
    id INTEGER PRIMARY KEY,
    meter INTEGER NOT NULL, start INTEGER NOT NULL, end INTEGER, settings TEXT NOT NULL, is_backdated INTEGER NOT NULL,
    reason TEXT NOT NULL, entered INTEGER NOT NULL, user TEXT NOT NULL
);
CREATE INDEX changes_by_meter ON changes (meter);

CREATE TABLE withdrawals (
    id INTEGER PRIMARY KEY,
    change INTEGER NOT NULL UNIQUE, reason TEXT NOT NULL, time INTEGER NOT NULL, user TEXT NOT NULL
);

CREATE TRIGGER versions_never_change BEFORE UPDATE ON versions BEGIN SELECT RAISE(ABORT, 'past settings never change'); END;
CREATE TRIGGER versions_stay BEFORE DELETE ON versions BEGIN SELECT RAISE(ABORT, 'past settings never change'); END;
CREATE TRIGGER changes_never_change BEFORE UPDATE ON changes BEGIN SELECT RAISE(ABORT, 'past settings never change'); END;
CREATE TRIGGER changes_stay BEFORE DELETE ON changes BEGIN SELECT RAISE(ABORT, 'past settings never change'); END;
CREATE TRIGGER withdrawals_never_change BEFORE UPDATE ON withdrawals BEGIN SELECT RAISE(ABORT, 'past settings never change'); END;
CREATE TRIGGER withdrawals_stay BEFORE DELETE ON withdrawals BEGIN SELECT RAISE(ABORT, 'past settings never change'); END;
