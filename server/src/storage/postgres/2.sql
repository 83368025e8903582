-- Nothing is left in a session, and a server can find out whether it could write. The format is still 1.

-- Begins a term, and ends the one that `superseded` names by its id or its address.
CREATE FUNCTION laasie_begin(
  new_id text, new_address text, new_key text, new_answer text, seconds float8, superseded text
) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM laasie_nodes WHERE superseded IN (id, address);
  INSERT INTO laasie_nodes
  VALUES (new_id, new_address, new_key, new_answer, clock_timestamp() + seconds * interval '1 second');
  INSERT INTO laasie_commits VALUES (new_id);
END $$;

-- A lease counts only once its node has taken it up. One that a crash of the database lost may be given to the
-- same node again, while that still has the document in memory as it was before another wrote to it.
CREATE OR REPLACE FUNCTION laasie_holds(caller text, last_commit bigint, names bytea[]) RETURNS boolean
LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM laasie_commits WHERE node = caller AND last = last_commit)
    AND NOT EXISTS (
      SELECT FROM unnest(names) name
      WHERE (SELECT node FROM laasie_leases WHERE document = name AND claim > 0) IS DISTINCT FROM caller
    );
END $$;

-- Moves a lease that its node has not taken up. Returns whether it did.
CREATE FUNCTION laasie_take(name bytea, holder text, caller text) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM laasie_leases WHERE document = name AND node = holder AND claim = 0) THEN
    RETURN false;
  END IF;
  -- A crash of the database can lose a claim. So the holder's commits are fenced all the same.
  UPDATE laasie_commits SET last = last WHERE node = holder;
  UPDATE laasie_leases SET node = caller WHERE document = name AND node = holder AND claim = 0;
  RETURN FOUND;
END $$;

-- Leases a document that cannot exist, writes to it, and leaves nothing behind.
CREATE FUNCTION laasie_probe(caller text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  name bytea := decode('ff', 'hex') || convert_to(caller, 'UTF8');
BEGIN
  INSERT INTO laasie_leases VALUES (name, caller, 0);
  INSERT INTO laasie_records VALUES (0, name, '', '');
  DELETE FROM laasie_records WHERE kind = 0 AND document = name;
  DELETE FROM laasie_leases WHERE document = name;
END $$;

-- A statement that was given up on must not go on waiting for a lock. A plan that was made while a table
-- was small must not scan it later.
ALTER FUNCTION laasie_begin SET lock_timeout = '4s';
ALTER FUNCTION laasie_lease SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
ALTER FUNCTION laasie_take SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
ALTER FUNCTION laasie_release SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
ALTER FUNCTION laasie_heartbeat SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
ALTER FUNCTION laasie_holds SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
ALTER FUNCTION laasie_commit SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
ALTER FUNCTION laasie_probe SET lock_timeout = '4s' SET enable_seqscan = off SET jit = off;
