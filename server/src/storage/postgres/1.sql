-- Format 1. docs/storage.md describes it.
--
-- Whatever a node does here is one statement, so one that is paused holds no lock.

CREATE TABLE laasie_records (
  kind smallint,
  document bytea,
  id bytea,
  record bytea NOT NULL,
  PRIMARY KEY (kind, document, id)
) WITH (fillfactor = 70, autovacuum_vacuum_scale_factor = 0.02);
-- What is worth compressing arrives compressed.
ALTER TABLE laasie_records ALTER record SET STORAGE EXTERNAL;

-- A row lasts for one term of one process. Deleting it ends the term, and takes its leases along.
CREATE TABLE laasie_nodes (
  id text PRIMARY KEY,
  -- An import has none.
  address text,
  -- A caller proves itself with the key, and the node with the answer.
  key text NOT NULL,
  answer text NOT NULL,
  expires timestamptz NOT NULL
);

-- Apart from the node's row, so that a long commit does not hold up its heartbeat.
CREATE TABLE laasie_commits (
  node text PRIMARY KEY REFERENCES laasie_nodes ON DELETE CASCADE,
  last bigint NOT NULL DEFAULT 0
);

CREATE TABLE laasie_leases (
  document bytea PRIMARY KEY,
  node text NOT NULL REFERENCES laasie_nodes ON DELETE CASCADE,
  -- Grows each time that its node takes it up, so that a delayed release cannot undo a later claim.
  claim bigint NOT NULL
);
CREATE INDEX ON laasie_leases (node);

-- Where a document belongs. By rendezvous hashing, a node that comes or goes moves only its own share.
-- One that has missed a few heartbeats is the last resort.
CREATE FUNCTION laasie_home(name bytea) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT id FROM laasie_nodes WHERE address IS NOT NULL
    ORDER BY expires < now() + interval '3 seconds', sha256(convert_to(address, 'UTF8') || name)
    LIMIT 1
  );
END $$;

-- The node that holds a document's lease. If none does, it goes to its home, or to a caller that insists.
CREATE FUNCTION laasie_lease(name bytea, caller text, new_claim bigint, insists boolean)
RETURNS SETOF laasie_nodes LANGUAGE plpgsql AS $$
BEGIN
  -- A lease that a crash loses has had no commit made under it, and none can be.
  SET LOCAL synchronous_commit = off;
  INSERT INTO laasie_leases
    SELECT name, id, 0 FROM laasie_nodes
    WHERE id = (SELECT CASE WHEN insists THEN caller ELSE laasie_home(name) END) FOR KEY SHARE
  ON CONFLICT DO NOTHING;
  UPDATE laasie_leases SET claim = greatest(claim, new_claim) WHERE document = name AND node = caller;
  RETURN QUERY
    SELECT nodes.* FROM laasie_leases JOIN laasie_nodes nodes ON nodes.id = node
    WHERE document = name AND (node <> caller OR claim = new_claim);
END $$;

CREATE FUNCTION laasie_release(name bytea, caller text, old_claim bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  SET LOCAL synchronous_commit = off;
  DELETE FROM laasie_leases WHERE document = name AND node = caller AND claim = old_claim;
END $$;

-- Renews the caller's term, ends those that have expired, and lists the rest.
CREATE FUNCTION laasie_heartbeat(caller text, seconds float8) RETURNS SETOF laasie_nodes LANGUAGE plpgsql AS $$
BEGIN
  UPDATE laasie_nodes SET expires = clock_timestamp() + seconds * interval '1 second' WHERE id = caller;
  -- One whose last commit is still running is left for a later beat, so that this never waits.
  DELETE FROM laasie_nodes WHERE id IN (
    SELECT id FROM laasie_nodes JOIN laasie_commits ON node = id
    WHERE expires < clock_timestamp() FOR UPDATE SKIP LOCKED
  );
  RETURN QUERY SELECT * FROM laasie_nodes ORDER BY id;
END $$;

-- Whether the caller holds all these leases, and the database has not gone back to before its last commit.
CREATE FUNCTION laasie_holds(caller text, last_commit bigint, names bytea[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM laasie_commits WHERE node = caller AND last = last_commit)
    AND NOT EXISTS (
      SELECT FROM unnest(names) name
      WHERE (SELECT node FROM laasie_leases WHERE document = name) IS DISTINCT FROM caller
    );
END $$;

-- Makes the caller's commit with this number, unless it has been made. Returns whether it now has.
CREATE FUNCTION laasie_commit(
  caller text, number bigint, names bytea[],
  removed_kinds smallint[], removed_names bytea[], first_ids bytea[], last_ids bytea[],
  put_kinds smallint[], put_names bytea[], ids bytea[], records bytea[]
) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  made bigint;
  removal record;
BEGIN
  -- The fence. Whoever ends this term must delete this row, and so comes wholly before or wholly after.
  SELECT last INTO made FROM laasie_commits WHERE node = caller FOR UPDATE;
  IF made = number THEN
    RETURN true;
  ELSIF NOT laasie_holds(caller, number - 1, names) THEN
    RETURN false;
  END IF;
  UPDATE laasie_commits SET last = number WHERE node = caller;
  FOR removal IN
    SELECT * FROM unnest(removed_kinds, removed_names, first_ids, last_ids) AS each (kind, name, first, last)
  LOOP
    DELETE FROM laasie_records
    WHERE kind = removal.kind AND document = removal.name AND id BETWEEN removal.first AND removal.last;
  END LOOP;
  INSERT INTO laasie_records SELECT * FROM unnest(put_kinds, put_names, ids, records)
  ON CONFLICT (kind, document, id) DO UPDATE SET record = excluded.record;
  RETURN true;
END $$;
