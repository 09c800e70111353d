-- What operators have done that bears on a meter's past. `action` is JSON: see `StoredAction`.
CREATE TABLE actions (id INTEGER PRIMARY KEY, meter INTEGER NOT NULL, time INTEGER NOT NULL, action TEXT NOT NULL);
CREATE INDEX actions_by_meter ON actions (meter);

CREATE TRIGGER actions_never_change BEFORE UPDATE ON actions BEGIN SELECT RAISE(ABORT, 'past actions never change'); END;
CREATE TRIGGER actions_stay BEFORE DELETE ON actions BEGIN SELECT RAISE(ABORT, 'past actions never change'); END;
