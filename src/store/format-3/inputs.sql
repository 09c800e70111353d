-- The timeline knows each meter's element and third tap.
DROP TABLE hardware;

-- Whether they take the place of the live inputs of their time.
ALTER TABLE filled_inputs ADD COLUMN is_replacement INTEGER NOT NULL DEFAULT 0;
