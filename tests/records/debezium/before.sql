-- The table, and the synthetic rows that Debezium's snapshot finds.
CREATE TABLE tickets (
    id integer PRIMARY KEY,
    body text NOT NULL,
    team text,
    price numeric(10, 2),
    rate numeric,
    views integer NOT NULL DEFAULT 0
);
-- Stored out of line and uncompressed, so that a long text is left out of later updates.
ALTER TABLE tickets ALTER body SET STORAGE EXTERNAL;
INSERT INTO tickets VALUES
    (1, 'charged twice', 'billing', 12.50, 0.125),
    (2, 'cannot log in', NULL, -3.10, 7);
