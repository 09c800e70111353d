CREATE INDEX open_gaps_by_meter ON open_gaps (meter, start);

-- Each step of the gateway's clock. `last_stored` is there if the step ended a run on the time that the box had saved.
CREATE TABLE clock_steps (id INTEGER PRIMARY KEY, before INTEGER NOT NULL, after INTEGER NOT NULL, last_stored INTEGER);
CREATE INDEX outages ON clock_steps (after) WHERE last_stored NOT NULL;

-- A source's clock less ours, in milliseconds, at each start and whenever it has changed.
CREATE TABLE source_skews (id INTEGER PRIMARY KEY, source TEXT NOT NULL, time INTEGER NOT NULL, skew INTEGER NOT NULL);
CREATE INDEX skews_by_source ON source_skews (source);
