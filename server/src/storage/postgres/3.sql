-- Format 2 has the same tables, and histories with extended forms in them. A cluster moves to it when it first
-- needs to, and only if all its servers can. Until then, earlier releases carry on beside later ones.

-- The formats that a server may stop at, and still be a member.
CREATE TABLE laasie_admitted (format smallint PRIMARY KEY);
INSERT INTO laasie_admitted VALUES (1), (2);

-- The latest format that a term's server reads. An earlier release does not say. By this reference, none
-- begins a term once its format has been left behind, and that cannot happen while one has a term.
ALTER TABLE laasie_commits
  ADD format smallint NOT NULL DEFAULT 1 CONSTRAINT use_a_newer_laasie REFERENCES laasie_admitted;

DROP FUNCTION laasie_begin;
-- Begins a term, and ends the one that `superseded` names by its id or its address.
CREATE FUNCTION laasie_begin(
  new_id text, new_address text, new_key text, new_answer text, seconds float8, superseded text,
  latest_format smallint DEFAULT 1
) RETURNS void LANGUAGE plpgsql SET lock_timeout = '4s' AS $$
BEGIN
  DELETE FROM laasie_nodes WHERE superseded IN (id, address);
  INSERT INTO laasie_nodes
  VALUES (new_id, new_address, new_key, new_answer, clock_timestamp() + seconds * interval '1 second');
  INSERT INTO laasie_commits (node, format) VALUES (new_id, latest_format);
END $$;

-- Moves to a format, unless a term's server could not read it. Returns whether the database is in it.
CREATE FUNCTION laasie_adopt(new_format smallint) RETURNS boolean LANGUAGE plpgsql SET lock_timeout = '4s' AS $$
BEGIN
  DELETE FROM laasie_admitted WHERE format < new_format;
  INSERT INTO laasie_format VALUES (new_format) ON CONFLICT DO NOTHING;
  RETURN true;
EXCEPTION WHEN foreign_key_violation THEN
  RETURN false;
END $$;
