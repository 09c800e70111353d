-- Ties a meter to its high-water mark: see `Identity`. It is NULL until the meter has totals.
ALTER TABLE meters ADD COLUMN identity INTEGER;

-- The count of the high-water mark that was to follow the row's commit.
ALTER TABLE totals ADD COLUMN mark_count INTEGER;
