-- What happens to the synthetic rows while Debezium follows the table.
INSERT INTO tickets VALUES
    (3, 'refund is late', 'billing', 1234.56, NULL),
    (4, 'app crashes', NULL, NULL, NULL),
    (5, repeat('long log ', 240), NULL, 5, NULL),
    (6, 'first draft', NULL, 6, NULL),
    (7, 'sent by mistake', NULL, 7, NULL),
    (8, 'vague', NULL, 8, NULL);
UPDATE tickets SET views = views + 1;
UPDATE tickets SET body = 'second draft' WHERE id = 6;
UPDATE tickets SET team = 'support' WHERE id IN (2, 4, 5, 6);
UPDATE tickets SET body = 'invoice is wrong', team = 'billing' WHERE id = 8;
UPDATE tickets SET views = views + 1;
UPDATE tickets SET team = 'billing' WHERE id = 4;
DELETE FROM tickets WHERE id IN (3, 7);
